"""Wait on, read from and write to the sockets of a proxied connection, in ways that every system supports.

All waiting goes through `selectors`, and no call relies on a flag that macOS ignores or Windows lacks. A
socket whose sends must not wait is put in non-blocking mode.

Two rules prevent hangs. A client that may pipeline its requests is never waited for in a send, because it
may be busy sending too: what does not fit is buffered. And a wait for the server's answer ends when the
client leaves.
"""

from __future__ import annotations

import selectors
import socket
import ssl
import sys
import threading
from collections.abc import Sequence
from selectors import EVENT_READ, EVENT_WRITE

from dbharness.errors import ServerError
from dbharness.families.address import Address
from dbharness.sockets import hang_up as hang_up
from dbharness.threads import start_thread

CHUNK = 1 << 16
"""The most bytes that one read asks for."""
LOGIN_SECONDS = 10
"""How long a real server may take to accept a connection, or to answer during the login."""
_TCP_ESTABLISHED = 1
_RECHECK_SECONDS = 0.05

# The poll selector takes descriptors above 1023 and needs no descriptor of its own. Windows lacks it, and
# its default selector has no limit on a descriptor's number.
_Selector: type[selectors.BaseSelector] = getattr(selectors, "PollSelector", selectors.DefaultSelector)


class ClientLeftError(EOFError):
    """The client closed its connection while it waited for an answer."""


class ClientSocket:
    """The proxy's end of a client's `connection`, with a buffer for what could not be sent yet.

    The socket is made non-blocking. A protocol that passes `blocking=True` writes to `socket` itself, and
    does not use the buffer. Only the thread that serves the client may call `receive` and `wait`.
    """

    def __init__(self, connection: socket.socket, *, blocking: bool = False) -> None:
        connection.setblocking(blocking)
        self.socket = connection
        self.has_other_senders = False
        """Whether other threads may call `send` too. A wait then checks the buffer at intervals."""
        self._blocking = blocking
        self._unsent = bytearray()
        self._lock = threading.Lock()
        self._read_selector = _Selector()
        self._read_selector.register(connection, EVENT_READ)

    def queue(self, data: bytes) -> None:
        """Add `data` to the buffer, and send nothing yet."""
        with self._lock:
            self._unsent += data

    def send(self, data: bytes = b"") -> None:
        """Send the buffer and then `data`, without waiting. The rest goes out during `wait` or `receive`."""
        with self._lock:
            self._unsent += data
            if self._unsent:
                try:
                    sent = self.socket.send(self._unsent)
                    del self._unsent[:sent]
                except BlockingIOError:
                    pass
                except OSError:
                    self._unsent.clear()  # The next read finds that the client has left.

    def receive(self) -> bytes:
        """Send the buffer, and return the client's next bytes. Raise `ClientLeftError` if it has left."""
        self.send()
        while True:
            if self._unsent or self.has_other_senders:
                self.wait()
            elif not self._blocking:
                self._read_selector.select()
            try:
                data = self.socket.recv(CHUNK)
            except BlockingIOError:
                continue  # A selector may report a socket that then has nothing to read.
            if not data:
                raise ClientLeftError
            return data

    def wait(self, server: socket.socket | None = None) -> bool:
        """Keep sending the buffer until the client or `server` has something to read.

        Return true if only the client has.
        """
        while True:
            wanted = {self.socket: EVENT_READ}
            if self._unsent:
                wanted[self.socket] |= EVENT_WRITE
            if server is not None:
                wanted[server] = EVENT_READ
            ready = wait_for(wanted, _RECHECK_SECONDS if self.has_other_senders else None)
            if self._unsent:
                self.send()
            if server in ready:
                return False
            if ready.get(self.socket, 0) & EVENT_READ:
                return True

    def has_left(self) -> bool:
        """Return whether the client has closed its connection, and left nothing to read."""
        return has_left(self.socket)

    def hang_up(self) -> None:
        """Send as much of the buffer as fits, and disconnect the client."""
        self.send()
        hang_up(self.socket)


def wait_for(wanted: dict[socket.socket, int], seconds: float | None) -> dict[socket.socket, int]:
    """Wait until a socket is ready, and return the events of each socket that is.

    `wanted` maps each socket to `EVENT_READ`, `EVENT_WRITE` or both. `seconds` limits the wait, unless it is
    `None`. A socket that either end has closed counts as ready, so that the next call on it reports that.
    """
    with _Selector() as selector:
        for connection, events in wanted.items():
            number = connection.fileno()
            if number < 0:
                return {connection: events}
            selector.register(number, events, connection)
        return {key.data: events for key, events in selector.select(seconds)}


def readable(connections: Sequence[socket.socket], seconds: float | None) -> list[socket.socket]:
    """Return those of `connections` that have data or are closed, after waiting up to `seconds` for one."""
    return list(wait_for(dict.fromkeys(connections, EVENT_READ), seconds))


def is_readable(connection: socket.socket, seconds: float = 0) -> bool:
    """Return whether `connection` has data or is closed, after waiting up to `seconds` for that."""
    return _has_decrypted_data(connection) or bool(readable([connection], seconds))


def _has_decrypted_data(connection: socket.socket) -> bool:
    """Return whether TLS holds data that it has read already, which no selector would report."""
    return isinstance(connection, ssl.SSLSocket) and connection.pending() > 0


def has_left(connection: socket.socket) -> bool:
    """Return whether the other end has closed `connection`, and left nothing to read.

    Any thread may ask. The call consumes no data, and does not wait for any.
    """
    if connection.gettimeout() == 0:
        return _is_at_end(connection)
    if not is_readable(connection):
        return False
    # Another thread may read the data first, and a peek at a blocking socket would then wait for more.
    # So the peek runs in a thread of its own, which we wait for only while the socket stays readable.
    answers: list[bool] = []
    peek = start_thread("peek", lambda: answers.append(_is_at_end(connection)), inherit_context=False)
    while peek.is_alive() and is_readable(connection):
        peek.join(_RECHECK_SECONDS)
    return answers == [True]


def has_closed(connection: socket.socket) -> bool:
    """Return whether the other end has closed `connection`, even if its last data has not been read.

    Only Linux can tell. Elsewhere this is false until our own end is closed.
    """
    if sys.platform == "linux":
        try:
            return connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0] != _TCP_ESTABLISHED
        except OSError:
            pass
    return connection.fileno() < 0


def _is_at_end(connection: socket.socket) -> bool:
    try:
        return not connection.recv(1, socket.MSG_PEEK)
    except BlockingIOError:
        return False
    except OSError:
        return True


def receive(server: socket.socket, client: ClientSocket | None = None) -> bytes:
    """Return the next bytes from `server`. Raise `ClientLeftError` if `client` stops waiting for them."""
    while client is not None and not _has_decrypted_data(server) and client.wait(server):
        if client.has_left():
            raise ClientLeftError
        if is_readable(server, _RECHECK_SECONDS):  # The client has sent more, which must wait.
            break
    if data := server.recv(CHUNK):
        return data
    raise ConnectionResetError("the server closed the connection")


def dial(address: Address, default_port: int) -> socket.socket:
    """Connect to the real server at `address`, on `default_port` if the address has no port.

    A host that starts with a slash is the path of a Unix socket. The socket has a timeout, which the caller
    lifts once it has logged in.
    """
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
    """Return the error which says that the `family` server at `address` cannot be used, and the `cause`."""
    where = address.host
    if not where.startswith("/"):
        where += f":{address.port}"
    return ServerError(f"The {family} server at {where} cannot be used: {cause}. Check that it is running.")
