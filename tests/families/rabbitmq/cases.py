"""A user's tests on RabbitMQ. Each one finds the baseline, and leaves a message behind."""

import asyncio
import os
import subprocess
import sys

import aiormq
import pika
import pytest
from pika import BlockingConnection
from pika.adapters.asyncio_connection import AsyncioConnection

from dbharness import RABBITMQ_CONFIG

NAME, PORT = os.environ["APP_DB"], int(os.environ["APP_PORT"])
URL = f"amqp://app:secret@127.0.0.1:{PORT}"


def migrate(name, url):
    with BlockingConnection(pika.URLParameters(url)) as connection:
        connection.channel().queue_declare("jobs", durable=True)


RABBITMQ_CONFIG.configure(databases=["/", NAME], migrate=migrate)


def leave_message(connection):
    channel = connection.channel()
    channel.confirm_delivery()
    assert channel.queue_declare("jobs", passive=True).method.message_count == 0
    channel.basic_publish("", "jobs", b"left")
    connection.close()


@pytest.mark.parametrize(
    ("parameters", "vhost"),
    [
        (pika.ConnectionParameters("127.0.0.1", PORT), "/"),
        (pika.ConnectionParameters("127.0.0.1", PORT, NAME), NAME),
        (pika.URLParameters(f"{URL}/%2F"), "/"),
        (pika.URLParameters(f"{URL.replace('amqp', 'amqps')}/{NAME}"), NAME),
        ([pika.URLParameters(URL), pika.URLParameters(URL)], "/"),
    ],
)
def test_blocking(parameters, vhost):
    connection = BlockingConnection(parameters)
    assert connection._impl.params.virtual_host == RABBITMQ_CONFIG.maybe_reroute(vhost) != vhost
    leave_message(connection)


def test_the_fixture_gives_the_first_virtual_host(rabbitmq_url):
    leave_message(BlockingConnection(pika.URLParameters(rabbitmq_url)))
    with BlockingConnection(pika.URLParameters(URL)) as connection:
        assert connection.channel().basic_get("jobs")[2] == b"left"


@pytest.mark.skipif(not hasattr(pika, "Connection"), reason="new in pika 1.5")
def test_the_threaded_connection():
    connection = pika.Connection(pika.URLParameters(URL))
    assert connection.channel().queue_declare("jobs", passive=True).method.message_count == 0
    connection.close()


def test_an_adapter_that_connects_by_itself():
    async def main():
        opened, closed = asyncio.Future(), asyncio.Future()
        connection = AsyncioConnection(
            pika.URLParameters(f"{URL}/{NAME}"),
            opened.set_result,
            lambda _, error: opened.set_exception(error),
            lambda *_: closed.set_result(None),
        )
        await opened
        connection.close()
        await closed
        return connection.params.virtual_host

    assert asyncio.run(main()) == RABBITMQ_CONFIG.maybe_reroute(NAME)


@pytest.mark.parametrize("url", [URL, f"{URL}/%2F", f"{URL.replace('amqp', 'amqps')}/{NAME}?heartbeat=5"])
def test_aiormq(url):
    async def main():
        first = await aiormq.connect(url)
        await (await first.channel()).basic_publish(b"sent", routing_key="jobs")
        async with aiormq.Connection(first.url) as second:
            assert second.vhost == first.vhost == RABBITMQ_CONFIG.maybe_reroute(NAME if NAME in url else "/")
            found = await (await second.channel()).queue_declare("jobs", passive=True)
        await first.close()
        return found.message_count

    assert asyncio.run(main()) == 1


def test_a_python_child():
    channel = f"pika.BlockingConnection(pika.URLParameters({URL!r})).channel()"
    subprocess.run(
        [sys.executable, "-c", f"import pika; {channel}.queue_declare('x', durable=True)"], check=True
    )
    with BlockingConnection(pika.URLParameters(URL)) as connection:
        assert connection.channel().queue_declare("x", passive=True).method.queue == "x"
