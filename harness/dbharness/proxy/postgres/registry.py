"""What the sessions of one process know of each other: their process ids, channels and definitions."""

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
from typing import TYPE_CHECKING

from dbharness.cassette.cassette import Cassette
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.proxy.encoding import to_bytes

if TYPE_CHECKING:
    from dbharness.proxy.postgres.backend import Backend

_FIRST_MADE_UP_PID = 1_900_000_001


@dataclass(eq=False)
class SessionHandle:
    """A session, as the others see it."""

    line: ConnectionRecorder
    backend: Backend
    cancel: Callable[[], None]
    pid: int = 0
    """What its client was told. A real connection that opens later has another."""
    key: bytes = field(default_factory=lambda: secrets.token_bytes(4), repr=False)
    channels: frozenset[str] = frozenset()
    inbox: deque[bytes] = field(default_factory=deque)
    bell: tuple[socket.socket, socket.socket] | None = None
    """Wakes it when it waits for its client and a notification comes."""
    cancelled: threading.Event = field(default_factory=threading.Event)

    def deliver(self, notification: bytes) -> None:
        self.inbox.append(notification)
        if (bell := self.bell) is not None:
            with contextlib.suppress(OSError):
                bell[1].send(b"!")


@dataclass
class _Notes:
    peers: list[weakref.ref[SessionHandle]] = field(default_factory=list)
    """In the order of their first requests."""
    definitions: dict[tuple[str, str], list[str]] = field(default_factory=dict)


class SessionRegistry:
    def __init__(self) -> None:
        self.peers: dict[int, SessionHandle] = {}
        self.backends: weakref.WeakSet[Backend] = weakref.WeakSet()
        self.real_pids: deque[int] = deque(maxlen=4096)
        """Of the latest real connections, open or not."""
        self._schema_changes = 0
        self._changed_on: Cassette | None = None
        self._listeners: set[SessionHandle] = set()
        self._made_up = itertools.count(_FIRST_MADE_UP_PID)
        self._notes: weakref.WeakKeyDictionary[Cassette, _Notes] = weakref.WeakKeyDictionary()
        self._lock = threading.Lock()

    def join(self, peer: SessionHandle, real_pid: int) -> None:
        with self._lock:
            peer.pid = real_pid if real_pid and real_pid not in self.peers else next(self._made_up)
            self.peers[peer.pid] = peer
            self.backends.add(peer.backend)

    def leave(self, peer: SessionHandle) -> None:
        self.listen(peer, frozenset())
        self.peers.pop(peer.pid, None)
        for end in peer.bell or ():
            end.close()

    def close(self) -> None:
        with self._lock:
            backends = list(self.backends)
        for peer in list(self.peers.values()):
            peer.cancelled.set()
        for backend in backends:
            backend.close()

    def schema_changed(self, cassette: Cassette | None) -> None:
        self._schema_changes, self._changed_on = self._schema_changes + 1, cassette

    def era(self, cassette: Cassette | None) -> object:
        """Changes with the schema, and again after that test, when a reset has put the schema back."""
        return self._schema_changes, cassette is self._changed_on

    # Notifications

    def listen(self, peer: SessionHandle, channels: frozenset[str]) -> None:
        if channels and peer.bell is None:
            peer.bell = socket.socketpair()
            peer.bell[1].setblocking(False)
        peer.channels = channels
        with self._lock:
            self._listeners = self._listeners | {peer} if channels else self._listeners - {peer}

    def listeners(self, label: str) -> list[SessionHandle]:
        return [peer for peer in self._listeners if peer.line.store.label == label]

    def channels(self, label: str) -> set[str]:
        return (
            {name for peer in self.listeners(label) for name in peer.channels} if self._listeners else set()
        )

    # What is known for the length of a cassette

    def arrive(self, cassette: Cassette, peer: SessionHandle) -> None:
        with self._lock:
            peers = self._notes.setdefault(cassette, _Notes()).peers
            if weakref.ref(peer) not in peers:
                peers.append(weakref.ref(peer))

    def arrivals(self, cassette: Cassette) -> list[SessionHandle | None]:
        with self._lock:
            return [reference() for reference in self._notes.get(cassette, _Notes()).peers]

    def define(self, cassette: Cassette, label: str, name: str, text: str) -> None:
        with self._lock:
            self._notes.setdefault(cassette, _Notes()).definitions.setdefault((label, name), []).append(text)

    def history(self, playing: Cassette, label: str, names: Iterable[str]) -> str:
        """A digest of what the test and its fixtures have done to these objects. Empty if nothing."""
        with self._lock:
            notes = [
                notes
                for cassette, notes in self._notes.items()
                if cassette is playing or not cassette.in_teardown
            ]
        texts = sorted(t for name in set(names) for n in notes if (t := n.definitions.get((label, name))))
        return hashlib.sha256(to_bytes(repr(texts))).hexdigest()[:12] if texts else ""
