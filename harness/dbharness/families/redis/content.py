"""The keys of a slot as a value: read, written, and told apart by fingerprints."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from dbharness.families.redis.link import Command, Link

_PAGE = 1000
_UNORDERED = {b"set": "SMEMBERS", b"hash": "HGETALL"}


class KeyDump(NamedTuple):
    dump: bytes
    ttl: int
    """Milliseconds; 0 if it does not expire."""
    fingerprint: str
    """Of the name and the value."""


Content = Mapping[bytes, KeyDump]


def pages(connection: Link, slot: int) -> Iterator[list[bytes]]:
    cursor = b"0"
    while True:
        ((cursor, keys),) = connection.in_slot(slot, [["SCAN", cursor, "COUNT", _PAGE]])
        yield keys
        if cursor == b"0":
            return


def entries(connection: Link, slot: int) -> Iterator[tuple[bytes, KeyDump]]:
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


def read(connection: Link, slot: int) -> Content:
    return dict(entries(connection, slot))


def fingerprints(connection: Link, slot: int) -> set[str]:
    return {entry.fingerprint for _, entry in entries(connection, slot)}


def restore_commands(content: Content) -> list[Command]:
    return [["RESTORE", key, entry.ttl, entry.dump, "REPLACE"] for key, entry in content.items()]
