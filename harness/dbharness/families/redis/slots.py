"""Choose, mark and give back the numbered databases of a Redis server.

Slot 0 is never taken. Another is taken only under its lease, and only when it is empty or its mark lists a
fingerprint for every key in it. So a killed run's slot is taken back unless anything in it was added or
changed after that run last looked; then the whole slot is foreign.
"""

from __future__ import annotations

import bisect
import time
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass

import redis

from dbharness.errors import ServerError
from dbharness.families.redis import content, notes
from dbharness.families.redis.link import Lease, Link, holders

_MOST_SLOTS = 2**20


@dataclass(frozen=True)
class Slot:
    number: int
    lease: Lease

    def mark(self, link: Link, fingerprints: Iterable[str], *, kept: bool = False) -> None:
        note = {"keys": sorted(fingerprints), "kept": time.time() if kept else 0}
        notes.write(link, _subject(self.number), note)

    def is_kept(self, link: Link) -> bool:
        return bool((notes.read(link, _subject(self.number)) or {}).get("kept"))

    def clear(self, link: Link) -> None:
        link.in_slot(self.number, [["FLUSHDB"]])
        notes.delete(link, _subject(self.number))


def take(link: Link, *, kept_before: float, shunned: Container[int] = ()) -> Slot:
    """The highest free slot, the shunned ones last, or else the oldest copy kept before the given time."""
    marks = _marks(link)
    kept = sorted((mark["kept"], number) for number, mark in marks.items() if mark["kept"])
    count = _count(link)
    for number in sorted(range(count - 1, 0, -1), key=lambda number: number in shunned):
        if slot := _claim(link, number, kept_before=0):
            return slot
    for _, number in kept:
        if slot := _claim(link, number, kept_before):
            return slot
    leased = sum(bool(holders(link, _subject(number))) for number in range(1, count))
    raise ServerError(
        f"The Redis server at {link.server.host}:{link.server.port} has no free database: of its {count}, "
        f"number 0 is never used, {leased} are leased by test workers, and {count - 1 - leased} hold other "
        "keys. Each worker needs one for each number that the application uses. Run fewer workers (-n), "
        "raise the server's `databases` setting, empty the ones that you do not need, or let the harness "
        "start a server (--db-servers=docker or local)."
    )


def sweep(link: Link) -> None:
    """Empty the slots that killed runs left."""
    for number, mark in _marks(link).items():
        if not mark["kept"] and (slot := _claim(link, number, kept_before=0)):
            slot.lease.release()


def _claim(link: Link, number: int, kept_before: float) -> Slot | None:
    subject = _subject(number)
    if holders(link, subject) or not is_free(link, number, kept_before):
        return None
    slot = Slot(number, Lease(link.server, subject))
    if not slot.lease.take():
        return None
    try:
        # Only the keys that were checked go, not one that arrives meanwhile.
        if keys := list(_vouched_for(link, number, kept_before)):
            link.in_slot(number, [["UNLINK", key] for key in keys])
        if link.in_slot(number, [["DBSIZE"]]) == [0]:
            notes.delete(link, subject)
            return slot
    except BaseException:
        slot.lease.release()
        raise
    slot.lease.release()
    return None


def is_free(link: Link, number: int, kept_before: float) -> bool:
    return link.in_slot(number, [["DBSIZE"]]) == [0] or any(
        True for _ in _vouched_for(link, number, kept_before)
    )


def _vouched_for(link: Link, number: int, kept_before: float) -> Iterator[bytes]:
    """All of the slot's keys, or none if one of them is not in its mark."""
    mark = notes.read(link, _subject(number))
    if mark is None or mark["kept"] > kept_before:
        return
    known, keys = set(mark["keys"]), []
    for key, entry in content.entries(link, number):
        if entry.fingerprint not in known:
            return
        keys.append(key)
    yield from keys


def _marks(link: Link) -> dict[int, notes.Note]:
    return {int(name.removeprefix("slot_")): note for name, note in notes.find(link, "slot_[1-9]*").items()}


def _count(link: Link) -> int:
    """Found by trying, since CONFIG may be disabled."""

    def is_refused(number: int) -> bool:
        try:
            link.call("SELECT", number)
        except redis.ResponseError:
            return True
        return False

    return max(1, bisect.bisect_left(range(_MOST_SLOTS), True, key=is_refused))


def _subject(number: int) -> str:
    return f"slot_{number}"
