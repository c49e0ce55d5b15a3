"""A user's tests. Each writes to a database at the developer's address, and must find an empty slot."""

import asyncio
import os
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
import redis
import redis.asyncio
import valkey
import valkey.asyncio

DEV = urlsplit(os.environ["DEV_URL"])
LOGIN = {"port": DEV.port, "password": DEV.password}
every_library = pytest.mark.parametrize("library", [redis, valkey], ids=["redis", "valkey"])


def write():
    with redis.Redis("127.0.0.1", **LOGIN) as client:
        assert client.incr("n") == 1


@every_library
def test_host(library, host):
    with library.Redis(host, **LOGIN) as client:
        assert client.incr("n") == 1
        client.flushdb()


@every_library
def test_host_async(library, host):
    async def main():
        async with library.asyncio.Redis(host=host, db=1, **LOGIN) as client:
            return await client.incr("n")

    assert asyncio.run(main()) == 1


@every_library
def test_select(library):
    with library.Redis("db", single_connection_client=True, **LOGIN) as client:
        client.select(1)
        assert client.incr("n") == 1


@every_library
def test_unix_socket(library):
    with library.Redis(unix_socket_path=os.path.abspath("absent.sock")) as client:
        assert client.incr("n") == 1


def test_two_services_are_two_servers():
    with redis.Redis("db", **LOGIN) as one, redis.Redis("alias", **LOGIN) as same:
        assert (one.incr("n"), same.incr("n")) == (1, 2)
    with redis.Redis("queue", **LOGIN) as other:
        assert other.incr("n") == 1


def test_child():
    subprocess.run([sys.executable, "-c", "import test_cases; test_cases.write()"], check=True)
