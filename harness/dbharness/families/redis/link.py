"""Connections to a Redis or Valkey server, and the leases that are held through them.

A lease is a subscription to a channel: it puts no key anywhere, the server's idle timeout spares it, and it
ends with the process. Replies are plain RESP2 values.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from dbharness.servers.server import Server

T = TypeVar("T")
Command = Sequence[str | bytes | int]


class Link:
    """Connects at its first use, and again after an error. Each call selects the slot that it needs."""

    def __init__(self, server: Server) -> None:
        self.server = server
        options: dict[str, Any] = {
            "username": server.user or None,
            "password": server.password or None,
            "protocol": 2,
            "socket_timeout": 60,
            "socket_connect_timeout": 5,
            "retry": Retry(NoBackoff(), 0),
        }
        kind: Any = redis.Connection
        if server.host.startswith("/"):
            kind = redis.UnixDomainSocketConnection
            options.update(path=server.host)
        else:
            options.update(host=server.host, port=server.port, socket_keepalive=True)
        if server.scheme == "rediss":
            tls = redis.connection.parse_url(server.url)  # type: ignore[no-untyped-call]
            options.update({key: value for key, value in tls.items() if key.startswith("ssl_")})
            kind = redis.SSLConnection
        self._connection = kind(**options)

    def call(self, *command: str | bytes | int) -> Any:
        return self.pipeline([command])[0]

    def in_slot(self, slot: int, commands: Sequence[Command]) -> list[Any]:
        # On its own, so that no command runs in the slot of the last call if this one is refused.
        self.call("SELECT", slot)
        return self.pipeline(commands)

    def pipeline(self, commands: Sequence[Command]) -> list[Any]:
        if not commands:
            return []
        try:
            self._connection.send_packed_command(self._connection.pack_commands(commands), check_health=False)
            return [self._connection.read_response() for _ in commands]
        except BaseException as error:
            if len(commands) > 1 or not isinstance(error, redis.ResponseError):
                self.close()
            raise

    def close(self) -> None:
        self._connection.disconnect()


def retrying(work: Callable[[], T]) -> T:
    """Do the work, and once more on new connections if one turns out to be lost."""
    try:
        return work()
    except redis.ConnectionError:
        return work()


class Lease:
    def __init__(self, server: Server, subject: str) -> None:
        self._connection = Link(server)
        self._channel = f"dbharness:{subject}"
        self._held = False

    def take(self) -> bool:
        """Count the holders and join them in one step, so that of two rivals exactly one gets it."""
        self.release()
        *_, (count, _) = self._connection.pipeline(
            [["MULTI"], ["PUBSUB", "NUMSUB", self._channel], ["SUBSCRIBE", self._channel], ["EXEC"]]
        )
        self._held = True
        if count[1]:
            self.release()
        return self._held

    def is_held(self) -> bool:
        try:
            return self._held and bool(self._connection.call("PING"))
        except redis.ConnectionError:
            self._held = False
            return False

    def release(self) -> None:
        """When this returns, the server knows."""
        if self.is_held():
            self._connection.call("UNSUBSCRIBE")
        self._held = False
        self._connection.close()


def holders(connection: Link, subject: str) -> int:
    return int(connection.call("PUBSUB", "NUMSUB", f"dbharness:{subject}")[1])
