"""Run a seeding callable once for a server, and keep the keys that it leaves in a note."""

from __future__ import annotations

import hashlib
import time
from base64 import b64decode, b64encode
from collections.abc import Callable

from dbharness.families.migration import Migration
from dbharness.families.redis import notes
from dbharness.families.redis.content import Content, Entry
from dbharness.families.redis.link import Lease, Link, holders

_SHELF_LIFE = 7 * 24 * 3600


class Seed:
    """One process's use of one migration's keys. No note goes while a process uses it."""

    def __init__(self, link: Link, migration: Migration) -> None:
        self._link = link
        self._lasting = migration.lasting
        self._origin = _hash(migration.project, migration.database)
        self._name = f"seed_{_hash(migration.database, migration.key)}"
        self._use = Lease(link.server, self._name)

    def ensure(self, build: Callable[[], Content]) -> Content:
        self._use.take(shared=True)
        self._sweep()
        turn = Lease(self._link.server, f"{self._name}_build")
        while not (note := notes.read(self._link, self._name)) and not turn.take():
            time.sleep(0.05)
        try:
            if note := note or notes.read(self._link, self._name):
                return {b64decode(key): Entry(b64decode(dump), *rest) for key, dump, *rest in note["keys"]}
            built = build()
            keys = [[_text(key), _text(entry.dump), *entry[1:]] for key, entry in built.items()]
            note = {"origin": self._origin, "lasting": self._lasting, "made": time.time(), "keys": keys}
            notes.write(self._link, self._name, note)
            return built
        finally:
            turn.release()

    def close(self) -> None:
        self._use.release()
        self._sweep()

    def _sweep(self) -> None:
        for name, note in notes.find(self._link, "seed_*").items():
            outdated = note["origin"] == self._origin or time.time() - note["made"] > _SHELF_LIFE
            if (not note["lasting"] or (outdated and name != self._name)) and not holders(self._link, name):
                notes.delete(self._link, name)


def _hash(*parts: str) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


def _text(data: bytes) -> str:
    return b64encode(data).decode()
