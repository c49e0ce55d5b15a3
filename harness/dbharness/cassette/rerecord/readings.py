"""Note which times in the replies came from the server's clock, and at what offset from it.

An entry's `clock` holds the notes. The next recording compares them: `now()` then matches `now()`, and
`now() + 1 day` does not match `now() + 2 days` or a constant. A time with no note counts as a constant.
"""

from __future__ import annotations

import math
import time
from collections.abc import Container, Sequence
from dataclasses import replace

from dbharness.cassette import cells, values
from dbharness.cassette.model import Entry, Json, Reply
from dbharness.cassette.values import DAY, SECOND, Value
from dbharness.cassette.volatile import clock
from dbharness.cassette.volatile.shape import values_in, values_of

SHARED = "shared"
"""The note for a time that a shared fixture or an import holds too."""

_UNITS = ((86400, 400 * 86400), (3600, 60 * 86400), (60, 2 * 86400))
"""The units in which an offset is looked for, each with the furthest offset. A further one is a constant."""
_JITTER = 0.05
_LARGEST = 256 << 10
"""A reply with more bytes gets no notes, since searching it would slow the recording."""


def annotate(entries: Sequence[Entry], started: float, shared: Container[str] = ()) -> list[Entry]:
    """Return `entries` with their notes on the server's clock.

    `started` is when the first was sent, by `clock.elapsed`. `shared` has the times of shared fixtures.
    """
    seen: set[tuple[str, int]] = set()
    noted = []
    for entry in entries:
        seen.update(value.key for value in values_in(entry.request))
        notes: dict[str, Json] = {}
        for value in _times(entry.reply):
            if value.key in seen:
                continue
            offset = _offset(value, started, entry.received)
            if offset is not None:
                seen.add(value.key)
                notes[value.text] = SHARED if value.text in shared else offset
        noted.append(replace(entry, clock=notes) if notes else entry)
    return noted


def _times(reply: Reply) -> list[Value]:
    text = cells.as_text(reply.lines)
    if len(text) + len(reply.blob or b"") > _LARGEST:
        return []
    if reply.blob is None and not values.PATTERN.search(text):
        return []
    return [value for value in values_of(reply) if value.kind == "timestamp"]


def _offset(value: Value, started: float, received: float) -> int | None:
    """Return the seconds that were added to a reading of the clock to give the value, if it looks so."""
    now = clock.real_time(received)
    east = time.localtime(now).tm_gmtoff
    if value.form == "date" or (value.number + (value.zone or 0)) % DAY == 0:
        day = (value.number + (value.zone or 0)) // DAY
        return 0 if day in (now // 86400, (now + east) // 86400) else None
    moments = [value.number / SECOND]
    if value.zone is None and east:
        moments.append(moments[0] - east)
    rounding = 1.0 if value.number % SECOND == 0 else 0.0

    def offsets(start: float, end: float) -> list[tuple[float, float]]:
        first, last = (
            clock.real_time(start) - _JITTER - rounding,
            clock.real_time(end) + _JITTER + rounding / 2,
        )
        return [(moment - last, moment - first) for moment in moments]

    own = offsets(started, received)
    if _holds_zero(own):
        return 0
    if (found := _round_offset(own, _UNITS)) is not None and abs(found) > received - clock.STARTED:
        return found
    if _holds_zero(offsets(clock.STARTED, received)):  # A migration or a shared fixture stored it.
        return 0
    earlier = [span for window in clock.shared_windows() for span in offsets(*window)]
    return _round_offset(earlier, _UNITS) or _round_offset(own, [(1, 3600)])


def _holds_zero(spans: list[tuple[float, float]]) -> bool:
    return any(low <= 0 <= high for low, high in spans)


def _round_offset(spans: list[tuple[float, float]], units: Sequence[tuple[int, int]]) -> int | None:
    for unit, furthest in units:
        for low, high in spans:
            offset = math.ceil(low / unit) * unit
            if offset <= high and abs(offset) <= furthest:
                return offset
    return None


def is_from_this_run(seconds: float) -> bool:
    """Return whether a time in `seconds` since 1970 lies between the start of this process and now."""
    return clock.real_time(clock.STARTED) - 1 <= seconds <= clock.real_time(clock.elapsed()) + 1
