"""The harness's own connections to a Redis or Valkey server, and the leases that it holds through them.

A lease is a subscription to a channel. It puts no key anywhere, the server's idle timeout does not end it,
and it ends with the process. Replies are plain RESP2 values.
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


class RedisConnection:
    """A connection that opens at its first use, and again after an error."""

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
        """Send one command, and return its reply."""
        return self.pipeline([command])[0]

    def in_slot(self, slot: int, commands: Sequence[Command]) -> list[Any]:
        """Select `slot`, send the commands, and return their replies."""
        # On its own, so that no command runs in the slot of the last call if this one is refused.
        self.call("SELECT", slot)
        return self.pipeline(commands)

    def pipeline(self, commands: Sequence[Command]) -> list[Any]:
        """Send the commands in one round trip, and return their replies."""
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
        """Disconnect. The next call connects again."""
        self._connection.disconnect()


def retrying(work: Callable[[], T]) -> T:
    """Do the work, and once more on new connections if one turns out to be lost."""
    try:
        return work()
    except redis.ConnectionError:
        return work()


class Lease:
    """An exclusive claim on `subject` among all clients of one server, on a connection of its own."""

    def __init__(self, server: Server, subject: str) -> None:
        self._connection = RedisConnection(server)
        self._channel = f"dbharness:{subject}"
        self._held = False

    def take(self) -> bool:
        """Try to take the lease, and return whether that worked.

        One transaction counts the subscribers and subscribes, so exactly one of two contenders gets it.
        """
        self.release()
        *_, (count, _) = self._connection.pipeline(
            [["MULTI"], ["PUBSUB", "NUMSUB", self._channel], ["SUBSCRIBE", self._channel], ["EXEC"]]
        )
        self._held = True
        if count[1]:
            self.release()
        return self._held

    def is_held(self) -> bool:
        """Return whether the lease was taken and its connection is still alive."""
        try:
            return self._held and bool(self._connection.call("PING"))
        except redis.ConnectionError:
            self._held = False
            return False

    def release(self) -> None:
        """Give up the lease, and wait until the server has confirmed that."""
        if self.is_held():
            self._connection.call("UNSUBSCRIBE")
        self._held = False
        self._connection.close()


def holders(connection: RedisConnection, subject: str) -> int:
    """Return how many connections hold the lease on `subject`."""
    return int(connection.call("PUBSUB", "NUMSUB", f"dbharness:{subject}")[1])
