"""Do the part of a RabbitMQ reset that needs AMQP: hold the lease, and read and write messages.

A lease is an exclusive queue, so the broker ends it when its holder dies.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import pika
from pika.exceptions import AMQPError, ChannelClosedByBroker, ProbableAccessDeniedError

from dbharness.families.admin import OWN_PREFIX
from dbharness.servers.server import Server

LEASE = f"{OWN_PREFIX}lease"
_NOT_FOUND, _LOCKED = 404, 405

Message = tuple[bytes, bytes]
"""The encoded properties, and the body."""


def _connect(server: Server, vhost: str) -> Any:
    credentials = pika.PlainCredentials(server.user, server.password)
    # pika 1.5 warns of it, and a project's `-W error` must not fail the harness.
    warnings.filterwarnings("ignore", "BlockingConnection", DeprecationWarning, __name__)
    # No heartbeats: nothing serves the connection while a test runs.
    return pika.BlockingConnection(
        pika.ConnectionParameters(
            server.host, server.port, vhost, credentials, heartbeat=0, blocked_connection_timeout=60
        )
    )


def cluster_name(server: Server) -> str:
    """Log in and return the cluster's name. It is empty if the account may not use the virtual host."""
    try:
        with _connect(server, server.database or "/") as connection:
            return str(connection._impl.server_properties.get("cluster_name", ""))
    except ProbableAccessDeniedError:
        return ""


class AmqpSession:
    """The harness's own connection to one virtual host."""

    def __init__(self, server: Server, vhost: str) -> None:
        self._connection = _connect(server, vhost)
        self._channel: Any = None

    @contextlib.contextmanager
    def _using(self, tolerated: int) -> Iterator[Any]:
        if self._channel is None or self._channel.is_closed:
            self._channel = self._connection.channel()
            self._channel.confirm_delivery()
        try:
            yield self._channel
        except ChannelClosedByBroker as error:
            if error.reply_code != tolerated:
                raise

    def lease(self) -> bool:
        """Take the lease or confirm that we have it. Return false if another connection has it."""
        with self._using(_LOCKED) as channel:
            channel.queue_declare(LEASE, exclusive=True)
            return True
        return False

    def counts(self, queue: str) -> tuple[int, int]:
        """Return the queue's numbers of ready messages and consumers, which the HTTP API gives late."""
        with self._using(_NOT_FOUND) as channel:
            found = channel.queue_declare(queue, passive=True).method
            return found.message_count, found.consumer_count
        return 0, 0

    def read(self, queue: str) -> list[Message]:
        """Return the queue's ready messages, and leave them in the queue."""
        messages = []
        if count := self.counts(queue)[0]:
            with self._connection.channel() as channel:  # Closing it gives them back.
                for _ in range(count):
                    method, properties, body = channel.basic_get(queue)
                    if method is not None:
                        messages.append((b"".join(properties.encode()), body))
        return messages

    def purge(self, queue: str) -> None:
        """Delete the queue's ready messages, if the queue exists."""
        with self._using(_NOT_FOUND) as channel:
            channel.queue_purge(queue)

    def write(self, queue: str, messages: Sequence[Message]) -> None:
        """Publish the messages to the queue through the default exchange."""
        with self._using(_NOT_FOUND) as channel:
            for encoded, body in messages:
                channel.basic_publish("", queue, body, pika.BasicProperties().decode(encoded))

    def close(self) -> None:
        """Close the connection, which ends the lease."""
        with contextlib.suppress(AMQPError, OSError):
            self._connection.close()
