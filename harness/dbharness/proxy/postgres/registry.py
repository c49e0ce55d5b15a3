"""Keep what the Postgres sessions of one process must know of each other.

A cancel request finds its session here by process id, and a notification finds its listeners by database. For
each cassette, the registry also keeps the order in which sessions first used it and the objects that they
defined. Each session has its own thread, so a lock guards the shared collections.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import secrets
import socket
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

from dbharness.cassette.cassette import Cassette
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.proxy.encoding import to_bytes

_FIRST_MADE_UP_PID = 1_900_000_001


class RegisteredUpstream(Protocol):
    """What other sessions need of a session's real connection."""

    pid: int

    def close(self) -> None:
        """Close the real connection."""


@dataclass(eq=False)
class SessionHandle:
    """A session as the other sessions see it."""

    recorder: ConnectionRecorder
    upstream: RegisteredUpstream
    cancel: Callable[[], None]
    pid: int = 0
    """The process id that the client was told. A real connection that opens later has another."""
    key: bytes = field(default_factory=lambda: secrets.token_bytes(4), repr=False)
    channels: frozenset[str] = frozenset()
    notifications: deque[bytes] = field(default_factory=deque)
    wakeup: tuple[socket.socket, socket.socket] | None = None
    """A socket pair that wakes the session if a notification comes while it waits for its client."""
    cancelled: threading.Event = field(default_factory=threading.Event)

    def deliver(self, notification: bytes) -> None:
        """Queue the `notification` message for this session's client, and wake the session."""
        self.notifications.append(notification)
        if (wakeup := self.wakeup) is not None:
            with contextlib.suppress(OSError):
                wakeup[1].send(b"!")


@dataclass
class _CassetteNotes:
    handles: list[weakref.ref[SessionHandle]] = field(default_factory=list)
    """In the order of their first requests."""
    definitions: dict[tuple[str, str], list[str]] = field(default_factory=dict)


class SessionRegistry:
    """The sessions of one process. In its methods, `label` is a database's name in cassettes."""

    def __init__(self) -> None:
        self.handles: dict[int, SessionHandle] = {}
        self.upstreams: weakref.WeakSet[RegisteredUpstream] = weakref.WeakSet()
        self.real_pids: deque[int] = deque(maxlen=4096)
        """The process ids of the latest real connections, open or not."""
        self._schema_changes = 0
        self._changed_on: Cassette | None = None
        self._listeners: set[SessionHandle] = set()
        self._made_up = itertools.count(_FIRST_MADE_UP_PID)
        self._notes: weakref.WeakKeyDictionary[Cassette, _CassetteNotes] = weakref.WeakKeyDictionary()
        self._lock = threading.Lock()

    def join(self, handle: SessionHandle, real_pid: int) -> None:
        """Add `handle`, and give it a pid: `real_pid` if that is free and not 0, or else a made-up one."""
        with self._lock:
            handle.pid = real_pid if real_pid and real_pid not in self.handles else next(self._made_up)
            self.handles[handle.pid] = handle
            self.upstreams.add(handle.upstream)

    def leave(self, handle: SessionHandle) -> None:
        """Remove `handle`, whose client has left."""
        self.listen(handle, frozenset())
        self.handles.pop(handle.pid, None)
        for end in handle.wakeup or ():
            end.close()

    def close(self) -> None:
        """Close every real connection, and wake the sessions that wait for a cancel request."""
        with self._lock:
            upstreams = list(self.upstreams)
        for handle in list(self.handles.values()):
            handle.cancelled.set()
        for upstream in upstreams:
            upstream.close()

    def schema_changed(self, cassette: Cassette | None) -> None:
        """Note that the schema changed while `cassette` was current."""
        self._schema_changes, self._changed_on = self._schema_changes + 1, cassette

    def schema_version(self, cassette: Cassette | None) -> object:
        """Return a value that changes with the schema, given the current `cassette`.

        It changes again after the test that changed the schema, because a reset has then put the schema back.
        """
        return self._schema_changes, cassette is self._changed_on

    # Notifications

    def listen(self, handle: SessionHandle, channels: frozenset[str]) -> None:
        """Set the `channels` on which the session `handle` listens."""
        if channels and handle.wakeup is None:
            handle.wakeup = socket.socketpair()
            handle.wakeup[1].setblocking(False)
        handle.channels = channels
        with self._lock:
            self._listeners = self._listeners | {handle} if channels else self._listeners - {handle}

    def listeners(self, label: str) -> list[SessionHandle]:
        """Return the sessions that listen on any channel of the database `label`."""
        return [handle for handle in self._listeners if handle.recorder.store.label == label]

    def channels(self, label: str) -> set[str]:
        """Return the channels on which any session of the database `label` listens."""
        return (
            {name for handle in self.listeners(label) for name in handle.channels}
            if self._listeners
            else set()
        )

    # What is known for the length of a cassette

    def note_request(self, cassette: Cassette, handle: SessionHandle) -> None:
        """Note that the session `handle` sent a request to `cassette`."""
        with self._lock:
            handles = self._notes.setdefault(cassette, _CassetteNotes()).handles
            if weakref.ref(handle) not in handles:
                handles.append(weakref.ref(handle))

    def requesters(self, cassette: Cassette) -> list[SessionHandle | None]:
        """Return the sessions in the order in which they first used `cassette`.

        The list has `None` for a session that no longer exists.
        """
        with self._lock:
            return [reference() for reference in self._notes.get(cassette, _CassetteNotes()).handles]

    def define(self, cassette: Cassette, label: str, name: str, text: str) -> None:
        """Note that the SQL `text` created or changed the object `name` while `cassette` was current."""
        with self._lock:
            self._notes.setdefault(cassette, _CassetteNotes()).definitions.setdefault(
                (label, name), []
            ).append(text)

    def history(self, current: Cassette, label: str, names: Iterable[str]) -> str:
        """Return a digest of what the `current` test and its fixtures did to the objects `names`, or ""."""
        with self._lock:
            notes = [
                notes
                for cassette, notes in self._notes.items()
                if cassette is current or not cassette.in_teardown
            ]
        texts = sorted(t for name in set(names) for n in notes if (t := n.definitions.get((label, name))))
        return hashlib.sha256(to_bytes(repr(texts))).hexdigest()[:12] if texts else ""
