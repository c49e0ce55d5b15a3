"""Accept connections on a listening socket, and serve each in a thread of its own.

One thread waits in `accept()`. Closing a socket does not wake such a thread on every system, so the accept
loop is stopped by a connection to its own address. This works for TCP sockets and for Unix sockets.
"""

from __future__ import annotations

import contextlib
import functools
import os
import socket
import threading
from collections.abc import Callable

from dbharness.threads import start_thread


class AcceptLoop:
    """A running loop that passes each new connection to a function.

    The loop takes over `listener`, which must be listening already. `name` goes into the names of the
    threads, which inherit no context variables. `serve` is called with a blocking socket, which is shut down
    and closed when the call ends. If accepting fails, `on_error` is called with the error and the loop stops.
    """

    def __init__(
        self,
        listener: socket.socket,
        name: str,
        serve: Callable[[socket.socket], None],
        on_error: Callable[[OSError], object] | None = None,
    ) -> None:
        self._listener = listener
        self._name = name
        self._serve = serve
        self._on_error = on_error
        self._threads: dict[socket.socket, threading.Thread] = {}
        self._lock = threading.Lock()
        self._closing = False
        listener.settimeout(None)  # The application may have called socket.setdefaulttimeout().
        self._acceptor = start_thread(f"{name}-accept", self._accept, inherit_context=False)

    def connections(self) -> list[socket.socket]:
        """Return the connections that are being served."""
        with self._lock:
            return list(self._threads)

    def close(self) -> None:
        """Stop accepting, shut down every connection, and wait briefly for the threads to end."""
        self._closing = True
        with contextlib.suppress(OSError), socket.socket(self._listener.family) as waker:
            waker.settimeout(1)
            waker.connect(self._listener.getsockname())
        self._acceptor.join(2)
        self._listener.close()
        with self._lock:
            threads = dict(self._threads)
        for connection in threads:
            hang_up(connection)
        for thread in threads.values():
            thread.join(0.2)

    def close_in_forked_child(self) -> None:
        """Close a forked child's copies of the sockets, and leave the parent's connections working."""
        # The lock is not taken, because the thread that held it at the fork does not exist in the child.
        for inherited in (self._listener, *self._threads):
            with contextlib.suppress(OSError):
                os.close(inherited.detach())

    def _accept(self) -> None:
        while not self._closing:
            try:
                connection, _ = self._listener.accept()
            except ConnectionAbortedError:
                continue
            except OSError as error:
                if self._on_error is not None:
                    self._on_error(error)
                self._listener.close()  # Later clients are refused, and so do not wait for ever.
                return
            work = functools.partial(self._run, connection)
            with self._lock:  # The new thread must not remove its entry before the entry is made.
                self._threads[connection] = start_thread(self._name, work, inherit_context=False)

    def _run(self, connection: socket.socket) -> None:
        try:
            connection.settimeout(None)
            if not self._closing:
                self._serve(connection)
        finally:
            hang_up(connection)  # A forked child may hold the socket too, so closing alone would tell no one.
            connection.close()
            with self._lock:
                del self._threads[connection]


def hang_up(connection: socket.socket) -> None:
    """Shut `connection` down in both directions, which also wakes any thread that waits on it."""
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
