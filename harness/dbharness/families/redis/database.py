"""Reset one worker's leased Redis slot.

The baseline is held in this process. A reset empties the slot and writes all of the baseline again, each key
with the time to live that it had when it was read. Nothing is written without the lease.

A thread keeps the slot's mark, a list of the keys' fingerprints, up to date with what the tests write. If
this run is killed, only that list lets a later run see that the keys are ours and take the slot back.
"""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import redis

from dbharness.errors import OwnershipError
from dbharness.families.layers import MappingBaseline, MappingLayer
from dbharness.families.redis import content, slots
from dbharness.families.redis.connection import RedisConnection, retrying
from dbharness.families.redis.content import Content, KeyDump
from dbharness.families.redis.emptying import empty_slot
from dbharness.families.redis.slots import RedisSlot
from dbharness.families.reset_log import ResetLog
from dbharness.threads import start_thread

T = TypeVar("T")

_MARK_SECONDS = 0.25
_PAUSE_FACTOR = 20
"""The thread pauses this many times as long as it worked, so a large slot costs a bounded share of time."""
_TTL_SLACK = 1000
"""Milliseconds by which a time to live may differ from the expected one and still count as untouched."""


class RedisDatabase:
    """The `Database` for one leased slot."""

    def __init__(self, connection: RedisConnection, slot: RedisSlot) -> None:
        self.name = str(slot.number)
        self._connection = connection
        self._log = ResetLog("redis", self.name)
        self._slot = slot
        self._started = time.time()
        self._process = self._server_process()
        self._baseline: MappingBaseline[bytes, KeyDump] = MappingBaseline({})
        self._written: Content = {}
        self._written_at = time.monotonic()
        self._marked: set[str] = set()
        self._lock = threading.Lock()
        self._closed = threading.Event()
        start_thread("redis-mark", self._keep_mark_current)

    def start_from(self, base: Content) -> None:
        """Make the seed keys `base` the baseline, and write them to the slot."""
        self._baseline.set_base(base)
        self.reset()
        self._with_lease(self._mark)

    def read(self) -> Content:
        """Return the slot's present content."""
        return self._with_lease(lambda: content.read(self._connection, self._slot.number))

    def reset(self) -> list[str]:
        """Empty the slot, and write the baseline's keys again."""
        self._log.debug("emptying the slot, and restoring %d keys", len(self._baseline.content))
        self._with_lease(self._write_baseline)
        self._written, self._written_at = self._baseline.content, time.monotonic()
        return []

    def checkpoint(self) -> MappingLayer[bytes, KeyDump] | None:
        """Add what changed since the last reset to the baseline. Return that layer, or `None`."""
        now = self.read()
        elapsed = (time.monotonic() - self._written_at) * 1000
        touched = {
            key
            for key in now.keys() | self._written.keys()
            if not _is_untouched(self._written.get(key), now.get(key), elapsed)
        }
        self._written, self._written_at = now, time.monotonic()
        if not touched:
            return None
        changed = {key: now[key] for key in touched if key in now}
        layer = MappingLayer(changed, removed=frozenset(touched - now.keys()))
        self._baseline.add(layer)
        return layer

    def release(self, layer: object) -> None:
        """Remove `layer` from the baseline. The next reset shows the effect."""
        self._baseline.remove(layer)

    def keep(self, label: str) -> str:
        """Copy the keys to a free slot and return its number. They do not expire there."""
        keys = {key: entry._replace(ttl=0) for key, entry in self.read().items()}
        with self._lock:
            copy = slots.take(self._connection, kept_before=self._started)
            try:
                copy.mark(self._connection, (entry.fingerprint for entry in keys.values()), kept=True)
                self._connection.in_slot(copy.number, content.restore_commands(keys))
                copy.mark(self._connection, content.fingerprints(self._connection, copy.number), kept=True)
            finally:
                copy.lease.release()
        return str(copy.number)

    def close(self) -> None:
        """Empty the slot, and give up its lease."""
        self._closed.set()
        try:
            self._with_lease(lambda: self._slot.clear(self._connection))
        finally:
            self._connection.close()
            self._slot.lease.release()

    def _write_baseline(self) -> None:
        empty_slot(self._connection, self._slot.number)
        if commands := content.restore_commands(self._baseline.content):
            self._connection.in_slot(self._slot.number, commands)

    def _with_lease(self, work: Callable[[], T]) -> T:
        def attempt() -> T:
            self._ensure_lease()
            return work()

        with self._lock:
            return retrying(attempt)

    def _ensure_lease(self) -> None:
        lease = self._slot.lease
        if lease.is_held():
            return
        self._marked = set()
        if lease.take() and retrying(self._is_still_ours):
            return
        lease.release()
        raise OwnershipError(
            f"The connection that leased Redis database {self.name} was lost, and another run has taken the "
            "database since, or it holds keys that may not be the tests'. Run the tests again."
        )

    def _is_still_ours(self) -> bool:
        """Return whether the slot may be used again after its lease was lost.

        The address may now lead to another server, as a tunnel's can, where the slot is someone's.
        """
        if self._slot.is_kept(self._connection):
            return False
        process = self._server_process()
        same = self._connection.server.source in ("docker", "local") or (process and process == self._process)
        if not (same or slots.is_free(self._connection, self._slot.number, kept_before=0)):
            return False
        self._process = process
        return True

    def _server_process(self) -> bytes:
        """Return the id of the server's process, or an empty value if the account may not ask."""
        with suppress(redis.ResponseError):
            found = re.search(rb"run_id:(\w+)", self._connection.call("INFO", "server"))
            return found[1] if found else b""
        return b""

    def _mark(self) -> None:
        found = content.fingerprints(self._connection, self._slot.number)
        found |= {entry.fingerprint for entry in self._baseline.content.values()}
        if found != self._marked:
            self._slot.mark(self._connection, found)
            self._marked = found

    def _keep_mark_current(self) -> None:
        pause = _MARK_SECONDS
        while not self._closed.wait(pause):
            started = time.monotonic()
            # What goes wrong here, the next reset meets too, and reports.
            with self._lock, suppress(redis.RedisError, OwnershipError):
                if not self._closed.is_set():
                    self._ensure_lease()
                    self._mark()
            pause = min(max(_MARK_SECONDS, (time.monotonic() - started) * _PAUSE_FACTOR), 60)


def _is_untouched(before: KeyDump | None, now: KeyDump | None, elapsed: float) -> bool:
    if before is None:
        return False
    if now is None:
        return 0 < before.ttl <= elapsed
    if before.fingerprint != now.fingerprint or bool(before.ttl) != bool(now.ttl):
        return False
    return not before.ttl or abs(before.ttl - elapsed - now.ttl) < _TTL_SLACK
