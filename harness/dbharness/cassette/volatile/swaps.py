"""Mend a pairing that was a guess.

Threads whose first statements differ only in a generated value get their recorded values by chance. When a
later statement shows whose was whose, the two recorded values trade places, with all that has been sent
for them. That is allowed only if, so far, nothing could have told them apart.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from dbharness.cassette.matching.matcher import Matcher
from dbharness.cassette.volatile.shape import Shape
from dbharness.cassette.volatile.values import Value


class Swap(NamedTuple):
    values: list[tuple[Value, Value]]
    entries: dict[int, int]


class SwapFinder:
    def __init__(self, matcher: Matcher, shape_of: Callable[[int], Shape]) -> None:
        self._matcher, self._shape_of = matcher, shape_of
        self._mentions: dict[Hashable, dict[Hashable, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, entry in enumerate(matcher.entries):
            shape = shape_of(index)
            kind = matcher.places[index], entry.request.key()[:-2], shape.atoms
            for key in {value.key for value in shape.values}:
                self._mentions[key][kind].append(index)

    def trade(self, wanted: Sequence[tuple[Value, Value]]) -> Swap | None:
        """All that must trade places if these pairs of recorded values do; `None` if they cannot."""
        entries, used = self._matcher.entries, self._matcher.used
        trade, partners, work = Swap([], {}), dict[Hashable, Hashable](), list(wanted)
        while work:
            first, second = work.pop()
            if partners.get(first.key) == second.key:
                continue
            if first.key in partners or second.key in partners:
                return None
            partners[first.key], partners[second.key] = second.key, first.key
            trade.values.append((first, second))
            ours, theirs = self._mentions[first.key], self._mentions[second.key]
            for kind in ours.keys() | theirs.keys():
                left, right = ours.get(kind, []), theirs.get(kind, [])
                if any(used[index] for index in left[len(right) :] + right[len(left) :]):
                    return None
                for one, other in zip(left, right, strict=False):
                    if not (used[one] or used[other]):
                        continue
                    if one == other or not (entries[one].unordered and entries[other].unordered):
                        return None
                    if (
                        trade.entries.setdefault(one, other) != other
                        or trade.entries.setdefault(other, one) != one
                    ):
                        return None
                    for a, b in zip(self._shape_of(one).values, self._shape_of(other).values, strict=True):
                        if a.key == b.key:
                            continue
                        if a.text not in entries[one].fresh or b.text not in entries[other].fresh:
                            return None
                        if a.is_distinct or b.is_distinct:  # One in a thousand is whole by chance.
                            work.append((a, b))
        return trade
