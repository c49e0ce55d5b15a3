"""Correct a pairing of generated values that was a guess.

Threads whose first statements differ only in a generated value get their recorded values by chance. When a
later statement shows whose was whose, the two recorded values are swapped, with all the entries that have
answered for them. That is allowed only if, so far, nothing could have told them apart. The names of
secrets are swapped in the same way, and with the values that were sent beside them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from dbharness.cassette.matching.matcher import Matcher
from dbharness.cassette.model import Entry
from dbharness.cassette.values import Value
from dbharness.cassette.volatile.shape import RequestShape


class Swap(NamedTuple):
    """The pairs of recorded values to swap, and for each affected entry the position of its counterpart."""

    values: list[tuple[Value, Value]]
    entries: dict[int, int]


class SwapFinder:
    """Finds swaps among the entries of `matcher`. `shape_of` gives the shape of the entry at a position."""

    def __init__(self, matcher: Matcher, shape_of: Callable[[int], RequestShape]) -> None:
        self._matcher, self._shape_of = matcher, shape_of
        self._mentions: dict[Hashable, dict[Hashable, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, entry in enumerate(matcher.entries):
            shape = shape_of(index)
            kind = matcher.histories[index], entry.request.key()[:-2], shape.atoms, len(shape.values)
            for key in {value.key for value in shape.values}:
                self._mentions[key][kind].append(index)

    def find(self, wanted: Sequence[tuple[Value, Value]]) -> Swap | None:
        """Return all that must be swapped with the `wanted` pairs of recorded values, or `None`."""
        swap = Swap([], {})
        partners: dict[Hashable, Hashable] = {}
        work = list(wanted)
        while work:
            first, second = work.pop()
            if partners.get(first.key) == second.key:
                continue
            if first.key in partners or second.key in partners:
                return None
            partners[first.key], partners[second.key] = second.key, first.key
            swap.values.append((first, second))
            entry_pairs = self._used_entry_pairs(first, second)
            if entry_pairs is None:
                return None
            for one, other in entry_pairs:
                if swap.entries.setdefault(one, other) != other or swap.entries.setdefault(other, one) != one:
                    return None
                value_pairs = self._differing_values(one, other)
                if value_pairs is None:
                    return None
                work += value_pairs
        return swap

    def _used_entry_pairs(self, first: Value, second: Value) -> list[tuple[int, int]] | None:
        """Pair the entries that hold one value with those that hold the other, where either has answered.

        Return `None` if an entry that has answered has no counterpart with which it may be swapped.
        """
        entries, used = self._matcher.entries, self._matcher.used
        ours, theirs = self._mentions[first.key], self._mentions[second.key]
        pairs = []
        for kind in ours.keys() | theirs.keys():
            left, right = ours.get(kind, []), theirs.get(kind, [])
            if any(used[index] for index in left[len(right) :] + right[len(left) :]):
                return None
            for one, other in zip(left, right, strict=False):
                if not (used[one] or used[other]):
                    continue
                if one == other or not (entries[one].may_be_concurrent and entries[other].may_be_concurrent):
                    return None
                pairs.append((one, other))
        return pairs

    def _differing_values(self, one: int, other: int) -> list[tuple[Value, Value]] | None:
        """Return the values in which two entries differ, or `None` if one of those is a constant."""
        entries = self._matcher.entries
        pairs = []
        for ours, theirs in zip(self._shape_of(one).values, self._shape_of(other).values, strict=True):
            if ours.key == theirs.key:
                continue
            if not _may_vary(ours, entries[one]) or not _may_vary(theirs, entries[other]):
                return None
            if (
                ours.is_distinct or theirs.is_distinct
            ):  # One time in a thousand is a whole millisecond by chance.
                pairs.append((ours, theirs))
        return pairs


def _may_vary(value: Value, entry: Entry) -> bool:
    return value.form == "own" if value.kind == "secret" else value.text in entry.fresh
