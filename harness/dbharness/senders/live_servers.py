"""Order the requests of a test and those of a server that runs in its process, such as an HTTP server.

What the test's own thread sends over a loopback socket comes after all that it has done, and so does what it
receives after all that the other end has done. So a send leaves its sender's history under the two ports, and
the receiver inherits it. This holds only where one end is the test's own thread: which of several background
clients a server sees first is chance.

For the same reason, a `socketserver` that has only one thread runs each request as a sender of its own.
"""

from __future__ import annotations

import functools
import socket
from collections.abc import Callable
from types import ModuleType
from typing import Any

from dbharness.patching import Patches
from dbharness.senders import model, starts, tasks
from dbharness.senders.model import MAIN, History

_MOST_UNREAD = 256
"""Nobody in this process reads what is sent to another process, so the oldest notes are dropped."""

_unread: dict[tuple[int, int], tuple[bool, History]] = {}
"""For the ports of a sender and a receiver: whether the test's own thread sent, and with which history."""


def install(patches: Patches) -> None:
    """Hook the reads of sockets, and `socketserver`, until `patches` is undone."""
    for name in ("recv", "recv_into"):
        patches.set(socket.socket, name, _inheriting(getattr(socket.socket, name)))
    patches.when_imported("socketserver", functools.partial(_hook_server, patches))


def note_send(own_port: int, peer_port: int) -> None:
    """Note that the running sender is about to send from `own_port` to `peer_port` on this machine."""
    sender = model.current()
    _unread[own_port, peer_port] = sender is MAIN, sender.history
    if len(_unread) > _MOST_UNREAD:
        for key in list(_unread)[: _MOST_UNREAD // 2]:
            _unread.pop(key, None)


def _inheriting(receive: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(receive)
    def hooked_receive(connection: socket.socket, /, *args: Any, **kwargs: Any) -> Any:
        received = receive(connection, *args, **kwargs)
        if _unread and received:
            _note_receipt(connection)
        return received

    return hooked_receive


def _note_receipt(connection: socket.socket) -> None:
    try:
        peer, own = connection.getpeername(), connection.getsockname()
    except OSError:
        return
    if not isinstance(peer, tuple) or (note := _unread.pop((peer[1], own[1]), None)) is None:
        return
    is_from_the_test, history = note
    receiver = model.current()
    if (is_from_the_test or receiver is MAIN) and not tasks.is_in_callback():
        receiver.inherit(history)


def _hook_server(patches: Patches, module: ModuleType) -> None:
    process_request = module.BaseServer.process_request  # A server that starts threads overrides it.

    @functools.wraps(process_request)
    def hooked_process_request(server: Any, *args: Any, **kwargs: Any) -> None:
        thread, outer = model.current(), model.running.job
        sender = model.running.job = starts.new_sender("job", process_request)
        sender.exists_since, sender.started = thread.serial, thread.started  # It may have been queued.
        try:
            process_request(server, *args, **kwargs)
        finally:
            model.running.job, sender.is_alive = outer, lambda: False

    patches.set(module.BaseServer, "process_request", hooked_process_request)
