"""A blocking socket that carries Postgres messages."""

from __future__ import annotations

import contextlib
import select
import socket
import ssl
from collections.abc import Sequence

from dbharness.proxy.postgres.messages import MESSAGE_LIMIT, Framer, Message
from dbharness.proxy.sockets import CHUNK, hang_up

_SURELY_BUFFERED = 16384


def readable(sockets: Sequence[socket.socket], timeout: float | None) -> list[socket.socket]:
    """Those that have data, or have been closed at either end."""
    poll = select.poll()
    by_number = {sock.fileno(): sock for sock in sockets}
    if -1 in by_number:
        return [by_number[-1]]
    for number in by_number:
        poll.register(number, select.POLLIN)
    return [by_number[number] for number, _ in poll.poll(None if timeout is None else timeout * 1000)]


def receive(sock: socket.socket, size: int) -> bytes:
    """Exactly `size` bytes."""
    data = b""
    while len(data) < size:
        if not (more := sock.recv(size - len(data))):
            raise EOFError
        data += more
    return data


class Stream:
    def __init__(self, sock: socket.socket, limit: int = MESSAGE_LIMIT) -> None:
        self.socket = sock
        self.framer = Framer(limit)
        self.waiting = self.framer.messages

    def fill(self) -> None:
        if not (data := self.socket.recv(CHUNK)):
            raise EOFError
        self.framer.feed(data)

    def peek(self) -> Message:
        while not self.waiting:
            self.fill()
        return self.waiting[0]

    def read(self) -> Message:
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
        """Keeps reading meanwhile: a server that sends notices in a long COPY stops until they are read."""
        if len(data) <= _SURELY_BUFFERED:
            self.socket.sendall(data)
            return
        poll = select.poll()
        poll.register(self.socket, select.POLLIN | select.POLLOUT)
        rest = memoryview(data)
        while rest:
            if poll.poll()[0][1] == select.POLLOUT:
                rest = rest[self.socket.send(rest[:_SURELY_BUFFERED]) :]
            else:
                self.drain()

    def close(self) -> None:
        """Also wakes a thread that waits on it."""
        hang_up(self.socket)
        self.socket.close()
