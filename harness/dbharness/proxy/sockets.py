"""The sockets of a proxied connection.

Sending to a client never blocks: it may be busy sending a pipeline, or waiting on another connection. Waiting
for a server ends when the client leaves.
"""

from __future__ import annotations

import contextlib
import select
import socket
import ssl
import threading

from dbharness.errors import ServerError
from dbharness.families.address import Address

CHUNK = 1 << 16
LOGIN_SECONDS = 10


class ClientLeftError(EOFError):
    """The client closed its connection while it waited for an answer."""


class Client:
    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self.shared = False
        """Set while other threads may send too."""
        self._unsent = bytearray()
        self._lock = threading.Lock()

    def queue(self, data: bytes) -> None:
        with self._lock:
            self._unsent += data

    def send(self, data: bytes = b"") -> None:
        """What does not fit now goes out while `wait` or `receive` runs."""
        with self._lock:
            self._unsent += data
            if self._unsent:
                try:
                    del self._unsent[: self.socket.send(self._unsent, socket.MSG_DONTWAIT)]
                except BlockingIOError:
                    pass
                except OSError:
                    self._unsent.clear()  # The next read finds that it has left.

    def receive(self) -> bytes:
        self.send()
        if self._unsent or self.shared:
            self.wait()
        if data := self.socket.recv(CHUNK):
            return data
        raise ClientLeftError

    def wait(self, other: socket.socket | None = None) -> bool:
        """Wait until the client, or `other`, has something to read. True for the client."""
        while True:
            poll = select.poll()
            poll.register(self.socket, select.POLLIN | (select.POLLOUT if self._unsent else 0))
            if other is not None:
                poll.register(other, select.POLLIN)
            events = poll.poll(50 if self.shared else None)
            if self._unsent:
                self.send()
            if ready := [number for number, event in events if event != select.POLLOUT]:
                return other is None or other.fileno() not in ready

    def has_left(self) -> bool:
        try:
            return not self.socket.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except BlockingIOError:
            return False
        except OSError:
            return True

    def hang_up(self) -> None:
        self.send()
        hang_up(self.socket)


def hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def _is_buffered(connection: socket.socket) -> bool:
    return isinstance(connection, ssl.SSLSocket) and connection.pending() > 0


def is_readable(connection: socket.socket, seconds: float = 0) -> bool:
    if _is_buffered(connection):
        return True
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(seconds * 1000))


def receive(server: socket.socket, client: Client | None = None) -> bytes:
    """The server's next bytes. Raises `ClientLeftError` if `client` stops waiting for them."""
    while client is not None and not _is_buffered(server) and client.wait(server):
        if client.has_left():
            raise ClientLeftError
        if is_readable(server, 0.05):  # The client has sent more, which must wait.
            break
    if data := server.recv(CHUNK):
        return data
    raise ConnectionResetError("the server closed the connection")


def dial(address: Address, default_port: int) -> socket.socket:
    """A connection with a timeout, which the caller lifts once it has logged in."""
    if not address.host.startswith("/"):
        connection = socket.create_connection(
            (address.host or "localhost", address.port or default_port), LOGIN_SECONDS
        )
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.settimeout(LOGIN_SECONDS)
        connection.connect(address.host)
    except OSError:
        connection.close()
        raise
    return connection


def unreachable(family: str, address: Address, cause: object) -> ServerError:
    place = address.host if address.host.startswith("/") else f"{address.host}:{address.port}"
    return ServerError(f"The {family} server at {place} cannot be used: {cause}. Check that it is running.")
