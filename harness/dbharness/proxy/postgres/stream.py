"""Read and send Postgres messages on a blocking socket, whether a client's or the real server's.

Bytes that arrive go through the framer, and whole messages wait in a queue until they are read.
"""

from __future__ import annotations

import contextlib
import selectors
import socket
import ssl

from dbharness.proxy.postgres.framing import MESSAGE_LIMIT, Message, PostgresFramer
from dbharness.proxy.sockets import CHUNK, hang_up, wait_for

_SURELY_BUFFERED = 16384


def receive(sock: socket.socket, size: int) -> bytes:
    """Read exactly `size` bytes from `sock`. Raise `EOFError` if it closes first."""
    data = b""
    while len(data) < size:
        if not (more := sock.recv(size - len(data))):
            raise EOFError
        data += more
    return data


class MessageStream:
    """The messages on `sock`, each of at most `limit` bytes. Reads raise `EOFError` once it closes."""

    def __init__(self, sock: socket.socket, limit: int = MESSAGE_LIMIT) -> None:
        self.socket = sock
        self.framer = PostgresFramer(limit)
        self.waiting = self.framer.messages

    def fill(self) -> None:
        """Wait for more bytes, and queue the messages that they complete."""
        if not (data := self.socket.recv(CHUNK)):
            raise EOFError
        self.framer.feed(data)

    def peek(self) -> Message:
        """Return the next message, and leave it in the queue."""
        while not self.waiting:
            self.fill()
        return self.waiting[0]

    def read(self) -> Message:
        """Return the next message, and remove it from the queue."""
        while not self.waiting:
            self.fill()
        return self.waiting.popleft()

    def drain(self) -> None:
        """Take in what has arrived, without waiting."""
        timeout = self.socket.gettimeout()
        self.socket.setblocking(False)
        try:
            with contextlib.suppress(BlockingIOError, ssl.SSLWantReadError):
                while True:
                    self.fill()
        finally:
            self.socket.settimeout(timeout)

    def send(self, data: bytes) -> None:
        """Send `data`, and keep reading meanwhile.

        A server that sends notices during a long COPY stops until they are read.
        """
        if len(data) <= _SURELY_BUFFERED:
            self.socket.sendall(data)
            return
        rest = memoryview(data)
        while rest:
            ready = wait_for({self.socket: selectors.EVENT_READ | selectors.EVENT_WRITE}, None)
            if ready.get(self.socket) == selectors.EVENT_WRITE:
                rest = rest[self.socket.send(rest[:_SURELY_BUFFERED]) :]
            else:
                self.drain()

    def close(self) -> None:
        """Close the socket, and wake any thread that waits on it."""
        hang_up(self.socket)
        self.socket.close()
