"""Run a project's `migrate` function once for a Redis server, and store the keys that it leaves.

The first worker to take the lease runs the function. The others wait, and then read the stored keys.
"""

from __future__ import annotations

import time
from base64 import b64decode, b64encode
from collections.abc import Callable

from dbharness.families.admin import short_hash
from dbharness.families.migration import Migration
from dbharness.families.redis import metadata
from dbharness.families.redis.connection import Lease, RedisConnection
from dbharness.families.redis.content import Content, KeyDump

_LONGEST_LIFE = 7 * 24 * 3600


def ensure_seed(connection: RedisConnection, migration: Migration, build: Callable[[], Content]) -> Content:
    """Return the keys that `migration` leaves. Call `build` for them only if they are not stored yet."""
    name = f"seed_{short_hash(migration.database, migration.key)}"
    origin = short_hash(migration.project, migration.database)
    turn = Lease(connection.server, name)
    while not (document := metadata.read(connection, name)) and not turn.take():
        time.sleep(0.05)
    try:
        if document := document or metadata.read(connection, name):
            return {b64decode(key): KeyDump(b64decode(dump), *rest) for key, dump, *rest in document["keys"]}
        built = build()
        for other, document in metadata.find(connection, "seed_*").items():
            if document["origin"] == origin or time.time() - document["made"] > _LONGEST_LIFE:
                metadata.delete(connection, other)
        keys = [[_text(key), _text(entry.dump), *entry[1:]] for key, entry in built.items()]
        metadata.write(connection, name, {"origin": origin, "made": time.time(), "keys": keys})
        return built
    finally:
        turn.release()


def _text(data: bytes) -> str:
    return b64encode(data).decode()
