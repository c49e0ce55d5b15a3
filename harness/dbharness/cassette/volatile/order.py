"""Check that generated times come in the same order as the recorded ones that they replace.

A query such as `WHERE at > $1` depends on that order. Uuids of versions 1, 6 and 7 hold a time, and count
too. We keep the pairs of a recorded and a new time sorted, and compare each further pair with its neighbours.
Two pairs contradict each other only if one time was surely the earlier then, and is surely the later now.

These times are not compared, because an unchanged test does not fix their order:

- Times that are closer than their precision, such as whole seconds that are equal in one of the runs.
- Times that a thread or task other than the test's own has sent, unless they are in one request.
- Times that the test did not make: a shared fixture's, an import's, and the server's.
- A local time and any other, if the machine's time zone has changed since the recording.
"""

from __future__ import annotations

import uuid
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from dbharness.cassette.model import Entry, Json
from dbharness.cassette.values import SECOND, Value
from dbharness.cassette.volatile import ids

_MICROSECOND, _MILLISECOND = 10**3, 10**6
_COARSE = (3600 * SECOND, 60 * SECOND, SECOND, 10**8, 10**7, _MILLISECOND)
"""The precisions to which an application may cut or round a time, in nanoseconds."""
_ZONE_STEP = 900 * SECOND
"""Time zones are whole quarters of an hour apart."""


class _Pair(NamedTuple):
    """A recorded time and the new one, in nanoseconds, with their common precision and the new one's text."""

    old: int
    new: int
    precision: int
    kind: str
    text: str


class _SortedPairs:
    """Pairs that do not contradict each other, in one sorted list for each kind, zone and precision."""

    def __init__(self) -> None:
        self._lists: dict[tuple[str, int], dict[int, list[_Pair]]] = defaultdict(lambda: defaultdict(list))
        self._first_shift: int | None = None

    def _comparable(self, pair: _Pair) -> dict[int, list[_Pair]]:
        """The lists of the times that have moved about as far since the recording as that of `pair`."""
        shift = pair.new - pair.old
        if self._first_shift is None:
            self._first_shift = shift
        return self._lists[pair.kind, round((shift - self._first_shift) / _ZONE_STEP)]

    def add(self, pair: _Pair) -> None:
        insort(self._comparable(pair)[pair.precision], pair)

    def problem(self, pair: _Pair) -> str:
        for precision, pairs in self._comparable(pair).items():
            margin = max(precision, pair.precision)
            before = bisect_left(pairs, (pair.old - margin + 1,))
            if before and (other := pairs[before - 1]).new >= pair.new + margin:
                return f"{pair.text} is before {other.text}, and was after it when recorded"
            after = bisect_left(pairs, (pair.old + margin,))
            if after < len(pairs) and (other := pairs[after]).new <= pair.new - margin:
                return f"{pair.text} is after {other.text}, and was before it when recorded"
        return ""


class TimeOrder:
    """The order of one cassette's paired times.

    `is_own` tells whether the test made a new time itself, given the recorded note on that time's origin.
    """

    def __init__(self, is_own: Callable[[Value, Json], bool]) -> None:
        self._is_own = is_own
        self._by_owner: dict[str, _SortedPairs] = defaultdict(_SortedPairs)

    def problem(self, entry: Entry, values: Sequence[tuple[Value, Value]]) -> str:
        """Return how the pairs of recorded and new `values` in `entry` break the order, or else ""."""
        pairs = list(self._pairs(entry, values))
        within = _SortedPairs()
        for pair in pairs:
            if problem := within.problem(pair):
                return problem
            if not entry.may_be_concurrent and (problem := self._by_owner[entry.owner].problem(pair)):
                return problem
            within.add(pair)
        return _problem_of_equal_times(pairs)

    def add(self, entry: Entry, values: Sequence[tuple[Value, Value]]) -> None:
        """Note the pairs of recorded and new `values`, with which `entry` has answered."""
        if not entry.may_be_concurrent:
            for pair in self._pairs(entry, values):
                self._by_owner[entry.owner].add(pair)

    def _pairs(self, entry: Entry, values: Iterable[tuple[Value, Value]]) -> Iterator[_Pair]:
        for old, new in values:
            origin = entry.fresh.get(old.text)
            if origin is None or old.number == new.number or "fixture" in origin or "today" in origin:
                continue
            then, now = _time_of(old), _time_of(new)
            if then is None or now is None or (new.kind == "timestamp" and not self._is_own(new, origin)):
                continue
            precision = next((unit for unit in _COARSE if then % unit == 0 == now % unit), _MICROSECOND)
            if precision == _MICROSECOND or not entry.may_be_concurrent:
                yield _Pair(then, now, precision, new.kind, new.text)


def _problem_of_equal_times(pairs: Iterable[_Pair]) -> str:
    """Compare the equal times of one request. Two readings in a row may be equal, or a moment apart."""
    by_old: dict[int, _Pair] = {}
    by_new: dict[int, _Pair] = {}
    for pair in pairs:
        if pair.precision != _MICROSECOND or pair.kind != "timestamp":
            continue
        other = by_old.setdefault(pair.old, pair)
        if _MILLISECOND <= abs(other.new - pair.new) < _ZONE_STEP / 2:
            return f"{pair.text} differs from {other.text}, and was equal to it when recorded"
        other = by_new.setdefault(pair.new, pair)
        if _MILLISECOND <= abs(other.old - pair.old) < _ZONE_STEP / 2:
            return f"{pair.text} is sent in place of two times that differed when recorded"
    return ""


def _time_of(value: Value) -> int | None:
    return value.number if value.kind == "timestamp" else ids.time_of(uuid.UUID(int=value.number))
