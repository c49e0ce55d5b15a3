"""Choose, mark and give back the numbered databases (slots) of a Redis server.

Slot 0 is never taken. Another slot is taken only under its lease, and only if it is empty or its mark lists
the fingerprint of every key in it. The slot of a killed run is therefore taken back, unless a key was added
or changed after that run last updated the mark. In that case the whole slot is foreign.
"""

from __future__ import annotations

import bisect
import time
from collections.abc import Container, Iterable
from dataclasses import dataclass

import redis

from dbharness.errors import ServerError
from dbharness.families.redis import content, metadata
from dbharness.families.redis.connection import Lease, RedisConnection, holders
from dbharness.families.redis.emptying import empty_slot

_MOST_SLOTS = 2**20


@dataclass(frozen=True)
class RedisSlot:
    """A slot's number, with the lease on it."""

    number: int
    lease: Lease

    def mark(self, connection: RedisConnection, fingerprints: Iterable[str], *, kept: bool = False) -> None:
        """Store the fingerprints of the keys that are ours. `kept` marks the copy of a failed test's keys."""
        document = {"keys": sorted(fingerprints), "kept": time.time() if kept else 0}
        metadata.write(connection, _subject(self.number), document)

    def is_kept(self, connection: RedisConnection) -> bool:
        """Return whether the slot is marked as the copy of a failed test's keys."""
        return bool((metadata.read(connection, _subject(self.number)) or {}).get("kept"))

    def clear(self, connection: RedisConnection) -> None:
        """Delete the slot's keys and its mark."""
        empty_slot(connection, self.number)
        metadata.delete(connection, _subject(self.number))


def take(connection: RedisConnection, *, kept_before: float, last_choice: Container[int] = ()) -> RedisSlot:
    """Lease and return an empty slot, or raise `ServerError`.

    The highest free slot is taken first, and those in `last_choice` last. If none is free, the oldest copy
    that was kept before the time `kept_before` is emptied and taken.
    """
    marks = _marks(connection)
    kept = sorted((mark["kept"], number) for number, mark in marks.items() if mark["kept"])
    count = _count(connection)
    for number in sorted(range(count - 1, 0, -1), key=lambda number: number in last_choice):
        if slot := _claim(connection, number, kept_before=0):
            return slot
    for _, number in kept:
        if slot := _claim(connection, number, kept_before):
            return slot
    server = connection.server
    leased = sum(bool(holders(connection, _subject(number))) for number in range(1, count))
    raise ServerError(
        f"The Redis server at {server.host}:{server.port} has no free database: of its {count}, "
        f"number 0 is never used, {leased} are leased by test workers, and {count - 1 - leased} hold other "
        "keys. Each worker needs one for each number that the application uses. Run fewer workers (-n), "
        "raise the server's `databases` setting, empty the ones that you do not need, or let the harness "
        "start a server (--db-servers=docker or local)."
    )


def empty_abandoned(connection: RedisConnection) -> None:
    """Empty the slots that killed runs left."""
    for number, mark in _marks(connection).items():
        if not mark["kept"] and (slot := _claim(connection, number, kept_before=0)):
            slot.lease.release()


def _claim(connection: RedisConnection, number: int, kept_before: float) -> RedisSlot | None:
    subject = _subject(number)
    if holders(connection, subject) or not is_free(connection, number, kept_before):
        return None
    slot = RedisSlot(number, Lease(connection.server, subject))
    if not slot.lease.take():
        return None
    try:
        # Only the keys that were checked go, not one that arrives meanwhile.
        if keys := _marked_keys(connection, number, kept_before):
            connection.in_slot(number, [["UNLINK", key] for key in keys])
        if connection.in_slot(number, [["DBSIZE"]]) == [0]:
            metadata.delete(connection, subject)
            return slot
    except BaseException:
        slot.lease.release()
        raise
    slot.lease.release()
    return None


def is_free(connection: RedisConnection, number: int, kept_before: float) -> bool:
    """Return whether the slot is empty, or holds only keys that its mark lists.

    A kept copy counts as free only if it was made before the time `kept_before`.
    """
    if connection.in_slot(number, [["DBSIZE"]]) == [0]:
        return True
    return bool(_marked_keys(connection, number, kept_before))


def _marked_keys(connection: RedisConnection, number: int, kept_before: float) -> list[bytes]:
    """Return all of the slot's keys, or none if one of them is not in its mark."""
    mark = metadata.read(connection, _subject(number))
    if mark is None or mark["kept"] > kept_before:
        return []
    known, keys = set(mark["keys"]), []
    for key, entry in content.entries(connection, number):
        if entry.fingerprint not in known:
            return []
        keys.append(key)
    return keys


def _marks(connection: RedisConnection) -> dict[int, metadata.Document]:
    return {
        int(name.removeprefix("slot_")): document
        for name, document in metadata.find(connection, "slot_[1-9]*").items()
    }


def _count(connection: RedisConnection) -> int:
    """Return the number of slots. It is found by trying `SELECT`, since `CONFIG` may be disabled."""

    def is_refused(number: int) -> bool:
        try:
            connection.call("SELECT", number)
        except redis.ResponseError:
            return True
        return False

    return max(1, bisect.bisect_left(range(_MOST_SLOTS), True, key=is_refused))


def _subject(number: int) -> str:
    return f"slot_{number}"
