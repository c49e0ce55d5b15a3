"""Carry the sender of a request from the driver to the proxy.

The proxy reads a request in a thread of its own. So just before a driver sends, a hook notes the running
sender on a `ProxiedConnection`, which both sides find by the client's port. Drivers that use Python's
sockets, with or without asyncio, all pass the hook here. `drivers/senders.py` hooks those written in C.

Where no hook has noted a sender, as for a child process, the connection itself is the sender. If only one
child process can have opened it, it also takes its place between that process's start and end.
"""

from __future__ import annotations

import contextlib
import functools
import re
import socket
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from dbharness.patching import Patches
from dbharness.senders import live_servers, model, tasks
from dbharness.senders.model import CONNECTION, MAIN, PROCESS, Sender

proxy_ports: set[int] = set()
"""The ports on which the proxies listen."""

_SUBSCRIBE = re.compile(rb"\*\d+\r\n\$\d+\r\n[PS]?SUBSCRIBE\r\n", re.IGNORECASE)
_SUBSCRIPTION_SECONDS, _INTERVAL = 5.0, 0.001

_connections: dict[Hashable, ProxiedConnection] = {}


class ProxiedConnection:
    """What is known of one client's connection to a proxy."""

    def __init__(self) -> None:
        self.sender: Sender | None = None
        """Who has sent on it last."""
        self.thread: int | None = None
        """The thread in which that happened, if it was in this process."""
        self.task: Any = None
        self.is_unanswered = False
        """Whether the proxy has sent nothing since then."""
        self.subscribing_since: int | None = None
        """If what is unanswered is a Redis subscription, the serial at which it was sent."""
        self.client: socket.socket | None = None
        """The proxy's end of the connection."""
        self.has_left: Callable[[], bool] = lambda: False
        self.keys: list[Hashable] = []


class _Serving(threading.local):
    connection: ProxiedConnection | None = None


_serving = _Serving()


# The driver's side


def install(patches: Patches) -> None:
    """Hook Python's sockets until `patches` is undone."""
    live_servers.install(patches)
    for name in ("send", "sendall", "sendmsg"):
        if hasattr(socket.socket, name):
            patches.set(socket.socket, name, _noting(getattr(socket.socket, name)))


def _noting(send: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(send)
    def hooked_send(client: socket.socket, /, *args: Any, **kwargs: Any) -> Any:
        if (connection := _serving.connection) is None:
            connection = note_socket(client)
            if connection is not None and args and _is_subscription(args[0]):
                connection.subscribing_since = model.next_serial()
        elif client is connection.client:
            connection.is_unanswered = False
            if connection.subscribing_since is not None and not _has_more_to_read(client):
                connection.subscribing_since = None
        return send(client, *args, **kwargs)

    return hooked_send


def _has_more_to_read(client: socket.socket) -> bool:
    try:
        return client.gettimeout() == 0 and bool(client.recv(1, socket.MSG_PEEK))
    except OSError:
        return False


def _is_subscription(data: object) -> bool:
    return isinstance(data, bytes | bytearray | memoryview) and _SUBSCRIBE.match(data) is not None


def note_socket(client: socket.socket) -> ProxiedConnection | None:
    """Note that the running sender is about to send on `client`. Return its connection if a proxy has it."""
    try:
        peer = client.getpeername()
        if not isinstance(peer, tuple) or peer[0] not in ("127.0.0.1", "::1"):
            return None
        key = peer[1], client.getsockname()[1]
    except OSError:
        return None  # The send itself will report that.
    # A loop's callback only sends the rest of what a task has begun.
    if tasks.is_in_callback():
        return None
    if peer[1] not in proxy_ports:
        live_servers.note_send(own_port=key[1], peer_port=key[0])
        return None
    connection = _connections.get(key) or _connections.setdefault(key, ProxiedConnection())
    _note(connection)
    return connection


def note_descriptor(descriptor: int) -> None:
    """Do what `note_socket` does, for a socket that a C library owns and keeps in non-blocking mode."""
    try:
        client = socket.socket(fileno=descriptor)
    except (OSError, ValueError):
        return
    try:
        note_socket(client)
    finally:
        client.detach()


def note_key(key: Hashable) -> None:
    """Do what `note_socket` does, for the connection to which the proxy has given `key` with `add_key`."""
    if (connection := _connections.get(key)) is not None:
        _note(connection)


def _note(connection: ProxiedConnection) -> None:
    loop = model.running_loop()
    connection.task = None if loop is None else sys.modules["asyncio"].current_task(loop)
    connection.sender, connection.thread = model.current(), threading.get_ident()
    connection.is_unanswered = True
    if "gevent" in sys.modules and loop is None and sys.modules["gevent"].getcurrent().parent is not None:
        connection.sender = None  # No hook follows greenlets, and they must not count as one sender.


# The proxy's side


@contextlib.contextmanager
def serving(client: socket.socket, has_left: Callable[[], bool]) -> Iterator[None]:
    """Note that this thread serves `client`, the proxy's end of a connection, until the block ends."""
    key = client.getsockname()[1], client.getpeername()[1]
    connection = _serving.connection = _connections.setdefault(key, ProxiedConnection())
    connection.keys.append(key)
    connection.client, connection.has_left = client, has_left
    try:
        yield
    finally:
        _serving.connection = None
        connection.is_unanswered, connection.subscribing_since = False, None
        for each in connection.keys:
            _connections.pop(each, None)


def add_key(key: Hashable) -> None:
    """Let `note_key` find the connection that this thread serves. Some drivers hide their socket."""
    if _serving.connection is not None:
        _serving.connection.keys.append(key)
        _connections[key] = _serving.connection


def served() -> ProxiedConnection | None:
    """Return the connection that this thread serves, or `None` if it is not a proxy's thread."""
    return _serving.connection


def sender_of_request() -> Sender:
    """Return the sender of the request that this thread is answering."""
    connection = _serving.connection
    if connection is None:
        return model.current()  # ADBC has no proxy.
    sender = connection.sender
    if sender is None:
        sender = connection.sender = _stand_in(connection)
    return sender


def _stand_in(connection: ProxiedConnection) -> Sender:
    sender = Sender(CONNECTION, MAIN, lambda: connection.keys[0] in _connections)
    sender.history = {}
    processes = [each for each in model.living() if each.kind == PROCESS]
    if processes and connection.thread is None:
        sender.exists_since, sender.started = processes[0].serial, processes[0].started
        if len(processes) == 1:
            sender.process, sender.history = processes[0], processes[0].started_after
    return sender


def has_other_unanswered(sender: Sender) -> bool:
    """Return whether `sender` has sent on another connection, and has gone on without a reply."""
    return any(
        connection.sender is sender and connection.is_unanswered and connection is not _serving.connection
        for connection in list(_connections.values())
    )


def wait_for_subscriptions() -> None:
    """Wait for the answers to the Redis subscriptions that the sender of the present request sent before it.

    A client does not wait for the answer to SUBSCRIBE. Its next request, on another connection, would
    otherwise overtake it in some runs and not in others.
    """
    own = _serving.connection
    if own is None or own.sender is None:
        return
    for other in list(_connections.values()):
        since = other.subscribing_since
        if since is None or other is own or other.sender is not own.sender:
            continue
        if own.subscribing_since is not None and own.subscribing_since < since:
            continue
        for _ in range(round(_SUBSCRIPTION_SECONDS / _INTERVAL)):
            if other.subscribing_since is None:
                break
            time.sleep(_INTERVAL)
        else:
            other.subscribing_since = None
