"""Read the keys of a Redis slot with `DUMP`, and write them back with `RESTORE`.

Each key also gets a fingerprint, a hash of its name and value, which shows whether it has changed.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from dbharness.families.redis.connection import Command, RedisConnection

_PAGE = 1000
_UNORDERED = {b"set": "SMEMBERS", b"hash": "HGETALL"}


class KeyDump(NamedTuple):
    """One key's serialised value, time to live and fingerprint."""

    dump: bytes
    ttl: int
    """The time to live in milliseconds, or 0 if the key does not expire."""
    fingerprint: str
    """A hash of the key's name and value."""


Content = Mapping[bytes, KeyDump]


def pages(connection: RedisConnection, slot: int) -> Iterator[list[bytes]]:
    """Yield the names of the slot's keys, one `SCAN` reply at a time."""
    cursor = b"0"
    while True:
        ((cursor, keys),) = connection.in_slot(slot, [["SCAN", cursor, "COUNT", _PAGE]])
        yield keys
        if cursor == b"0":
            return


def entries(connection: RedisConnection, slot: int) -> Iterator[tuple[bytes, KeyDump]]:
    """Yield each key of the slot with its dump."""
    for keys in pages(connection, slot):
        replies = connection.pipeline([[verb, key] for key in keys for verb in ("TYPE", "DUMP", "PTTL")])
        kinds = dict(zip(keys, replies[::3], strict=True))
        # The dump of a large set or hash lists its members in an order that changes by itself.
        unordered = [key for key, kind in kinds.items() if kind in _UNORDERED]
        members = dict(
            zip(
                unordered,
                connection.pipeline([[_UNORDERED[kinds[key]], key] for key in unordered]),
                strict=True,
            )
        )
        for key, dump, ttl in zip(keys, replies[1::3], replies[2::3], strict=True):
            if dump is None or ttl == -2:
                continue
            value = members.get(key, [dump])
            if kinds[key] == b"hash":
                value = list(zip(value[::2], value[1::2], strict=True))
            fingerprint = hashlib.sha256(repr((key, kinds[key], sorted(value))).encode()).hexdigest()[:16]
            yield key, KeyDump(dump, 0 if ttl == -1 else max(ttl, 1), fingerprint)


def read(connection: RedisConnection, slot: int) -> Content:
    """Return the dumps of all keys of the slot."""
    return dict(entries(connection, slot))


def fingerprints(connection: RedisConnection, slot: int) -> set[str]:
    """Return the fingerprints of all keys of the slot."""
    return {entry.fingerprint for _, entry in entries(connection, slot)}


def restore_commands(content: Content) -> list[Command]:
    """Return the commands that write `content` to the selected slot."""
    return [["RESTORE", key, entry.ttl, entry.dump, "REPLACE"] for key, entry in content.items()]
