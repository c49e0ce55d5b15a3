"""Run a seeding callable once for a server, and keep the keys that it leaves in a note."""

from __future__ import annotations

import hashlib
import time
from base64 import b64decode, b64encode
from collections.abc import Callable

from dbharness.families.migration import Migration
from dbharness.families.redis import notes
from dbharness.families.redis.content import Content, Entry
from dbharness.families.redis.link import Lease, Link

_SHELF_LIFE = 7 * 24 * 3600


def ensure_seed(link: Link, migration: Migration, build: Callable[[], Content]) -> Content:
    name = f"seed_{_hash(migration.database, migration.key)}"
    origin = _hash(migration.project, migration.database)
    turn = Lease(link.server, name)
    while not (note := notes.read(link, name)) and not turn.take():
        time.sleep(0.05)
    try:
        if note := note or notes.read(link, name):
            return {b64decode(key): Entry(b64decode(dump), *rest) for key, dump, *rest in note["keys"]}
        built = build()
        for other, note in notes.find(link, "seed_*").items():
            if note["origin"] == origin or time.time() - note["made"] > _SHELF_LIFE:
                notes.delete(link, other)
        keys = [[_text(key), _text(entry.dump), *entry[1:]] for key, entry in built.items()]
        notes.write(link, name, {"origin": origin, "made": time.time(), "keys": keys})
        return built
    finally:
        turn.release()


def _hash(*parts: str) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


def _text(data: bytes) -> str:
    return b64encode(data).decode()
