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
    from dbharness.cassette.volatile.values import Value

_HOUR, _DAY = 3600, 86400
_UNITS = ((_DAY, math.inf), (_HOUR, 60 * _DAY), (60, 2 * _DAY))
"""The units of the offsets that are looked for, and up to what distance: the further, the likelier a
constant.
"""
_RECENT = 30
"""An offset that is not round is believed only of a value made this many seconds before it was sent."""
_JITTER = 0.05
_WINDOWS = 32

Span = tuple[float, float]


def elapsed() -> float:
    """Seconds on a clock that libraries which freeze time leave alone."""
    return time.clock_gettime(time.CLOCK_MONOTONIC) if hasattr(time, "clock_gettime") else time.monotonic()


def _now() -> float:
    return time.clock_gettime(time.CLOCK_REALTIME) if hasattr(time, "clock_gettime") else time.time()


STARTED = elapsed()
_shared: list[Span] = []


def note_shared(started: float) -> None:
    """Code whose values outlast a test has run from `started` until now."""
    start = started if _shared else STARTED
    while _shared and start - _shared[-1][1] < _JITTER:
        start = min(start, _shared.pop()[0])
    _shared.append((start, elapsed()))
    if len(_shared) > _WINDOWS:
        _shared[:2] = [(_shared[0][0], _shared[1][1])]


def _offsets(value: Value, windows: list[Span]) -> list[Span]:
    """The offsets from the clock that the value has, if it was made in one of the windows."""
    now, ticks = _now(), elapsed()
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
    """What to record of a clock value; `None` for a constant. `far` also looks beyond a day from now."""
    if _is_today(value, started):
        return {"today": True}
    if value.form == "date" or (not far and abs(value.number / 1e9 - _now()) > _DAY):
        return None
    own = _offsets(value, [(started, elapsed())])
    (unit, offsets), (shared_unit, shared) = _roundest(own), _roundest(_offsets(value, _shared))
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


def agrees(value: Value, recorded: Json, started: float) -> bool:
    """Whether a new value stands to the clock as the one did whose origin is `recorded`."""
    if recorded.get("today"):
        return _is_today(value, started)
    own = _offsets(value, [(started, elapsed())])
    edges = recorded.get("between", [])
    pairs = list(zip(edges[::2], edges[1::2], strict=False))
    if any(low <= last and first <= high for first, last in pairs for low, high in own):
        return True
    return any(
        low <= offset <= high
        for key, spans in (("offsets", own), ("earlier", own + _offsets(value, _shared)))
        for offset in recorded.get(key, ())
        for low, high in spans
    )
