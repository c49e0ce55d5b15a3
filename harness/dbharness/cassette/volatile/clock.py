"""Tell a value that was read from the clock, or computed from it, from a constant.

Such a value lies at an offset from some moment at which code that could have made it was running: the current
test, a shared fixture's set-up, or an import. The recording notes the offset; a new value must have the same.
"""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dbharness.cassette.model import Json
    from dbharness.cassette.values import Value

_HOUR, _DAY = 3600, 86400
_UNITS = ((_DAY, math.inf), (_HOUR, 60 * _DAY), (60, 2 * _DAY))
"""The units of the offsets that are looked for, and up to what distance: the further, the likelier a
constant.
"""
_RECENT = 30
"""An offset that is not round is believed only of a value made this many seconds before it was sent."""
_JITTER = 0.05
_LATER = 0.75
"""A second recording may send a value this many seconds later after making it than the first did."""
_WINDOWS = 32

Span = tuple[float, float]


def elapsed() -> float:
    """Return the seconds on a monotonic clock that libraries which freeze time leave alone."""
    return time.clock_gettime(time.CLOCK_MONOTONIC) if hasattr(time, "clock_gettime") else time.monotonic()


def _now() -> float:
    return time.clock_gettime(time.CLOCK_REALTIME) if hasattr(time, "clock_gettime") else time.time()


STARTED = elapsed()
_REAL_START = _now()
_shared: list[Span] = []


def real_time(moment: float) -> float:
    """Return the seconds since 1970 at a moment that `elapsed` gave, even while a test has set the clock."""
    return _REAL_START + moment - STARTED


def _is_stopped() -> bool:
    """Whether a test has frozen the clock."""
    if not hasattr(time, "clock_gettime"):
        return False
    first, deadline = _now(), elapsed() + 1e-4
    while _now() == first:
        if elapsed() > deadline:
            return _now() == first
    return False


def shared_windows() -> list[Span]:
    """Return the periods, by `elapsed`, in which shared fixtures were set up or modules imported."""
    return list(_shared)


def note_shared(started: float) -> None:
    """Note that code whose values outlast a test has run from `started` until now."""
    start = started if _shared else STARTED
    while _shared and start - _shared[-1][1] < _JITTER:
        start = min(start, _shared.pop()[0])
    _shared.append((start, elapsed()))
    if len(_shared) > _WINDOWS:
        _shared[:2] = [(_shared[0][0], _shared[1][1])]


def _offsets(value: Value, windows: list[Span], ticks: float | None = None) -> list[Span]:
    """The offsets from the clock that the value has, if it was made in one of the windows.

    `ticks` is the present on the windows' scale, if that is not the scale of `elapsed`.
    """
    now = _now()
    if ticks is None:
        ticks = elapsed()
    seconds = value.number / 1e9
    readings = {seconds} if value.zone is not None else {seconds, seconds - time.localtime(now).tm_gmtoff}
    cut = 1.0 if value.number % 10**9 == 0 else 0.0
    return [
        (reading - now + ticks - end - _JITTER - cut / 2, reading - now + ticks - start + _JITTER + cut)
        for reading in sorted(readings)
        for start, end in windows
    ]


def _roundest(spans: list[Span]) -> tuple[float, set[int]]:
    """The largest unit of which the spans hold a multiple, and each span's first such multiple."""
    if any(low <= 0 <= high for low, high in spans):
        return math.inf, {0}
    for unit, reach in _UNITS:
        firsts = ((math.ceil(low / unit) * unit, high) for low, high in spans)
        if found := {first for first, high in firsts if first <= high and abs(first) <= reach}:
            return unit, found
    return 0, set()


def _is_today(value: Value, started: float) -> bool:
    """Whether it is today's date or midnight, here or in UTC."""
    day, rest = divmod(value.number + (value.zone or 0), _DAY * 10**9)
    now = _now()
    moments = (now, now - elapsed() + started)
    return not rest and day in {
        (at + east) // _DAY for at in moments for east in (0, time.localtime(now).tm_gmtoff)
    }


def origin(value: Value, started: float, *, far: bool) -> Json:
    """Return the note to store on how the time `value` relates to the clock, or `None` for a constant.

    `started` is when the test started, by `elapsed`. `far` also looks beyond a day from now.
    """
    if _is_today(value, started):
        return {"today": True}
    if value.form == "date" or (not far and abs(value.number / 1e9 - _now()) > _DAY):
        return None
    if _is_stopped():
        return _origin_on_stopped_clock(value)
    own = _offsets(value, [(started, elapsed())])
    (unit, offsets), (shared_unit, shared) = _roundest(own), _roundest(_offsets(value, _shared))
    if offsets and value.number % (60 * 10**9) == 0 and abs(_now() - real_time(elapsed())) > 1:
        # The test has set the clock, and this is probably a constant near it, which is the same in each run.
        return {"offsets": sorted(offsets)}
    found = {
        "offsets": sorted(offsets),
        "earlier": sorted(shared if shared_unit > unit else shared & offsets),
        "between": [
            round(edge, 2)
            for low, high in own
            if abs(low) <= _HOUR
            for edge in (low, min(high, low + _RECENT))
        ],
    }
    return {key: numbers for key, numbers in found.items() if numbers} or None


def _origin_on_stopped_clock(value: Value) -> Json:
    """The offset is exact then, so nothing in the note depends on how long the test has run."""
    spans = _offsets(value, [(0, 0)], ticks=0)
    if offsets := _roundest(spans)[1]:
        return {"offsets": sorted(offsets)}
    between = [round(edge, 2) for span in spans if abs(span[0]) <= _HOUR for edge in span]
    return {"between": between} if between else None


def _between(origin: Json) -> list[Span]:
    edges = origin.get("between", [])
    return list(zip(edges[::2], edges[1::2], strict=False))


def same_origin(value: Value, new: Json, stored: Json) -> bool:
    """Return whether the `stored` note on a time can stay in place of the `new` note on `value`."""
    if stored.get("today") or new.get("today"):
        return bool(stored.get("today") and new.get("today"))
    if set(stored.get("earlier", ())) & set(new.get("earlier", ())):
        return True
    if not _between(stored) or not _between(new):
        return bool(set(stored.get("offsets", ())) & set(new.get("offsets", ())))
    # A value that was much older when it was sent may have a smaller offset, which replay would refuse.
    slack = _LATER + (value.number % 10**9 == 0)
    return any(
        first - slack <= low <= last and first <= high
        for first, last in _between(stored)
        for low, high in _between(new)
    )


def agrees(value: Value, recorded: Json, started: float) -> bool:
    """Return whether `value` fits the `recorded` note on its origin, in a test that began at `started`."""
    if recorded.get("today"):
        return _is_today(value, started)
    own = _offsets(value, [(started, elapsed())])
    if any(low <= last and first <= high for first, last in _between(recorded) for low, high in own):
        return True
    return any(
        low <= offset <= high
        for key, spans in (("offsets", own), ("earlier", own + _offsets(value, _shared)))
        for offset in recorded.get(key, ())
        for low, high in spans
    )


def is_made_since(value: Value, recorded: Json, started: float) -> bool:
    """Return whether the test that began at `started` made `value`, whose origin was noted as `recorded`."""
    if "earlier" not in recorded:
        return True
    own = _offsets(value, [(started + _JITTER, elapsed())])  # This takes back the allowance for jitter.
    return any(low <= offset <= high for offset in recorded["earlier"] for low, high in own)
