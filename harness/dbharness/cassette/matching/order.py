"""Put a recording in an order that does not depend on how its threads and tasks happened to interleave.

Transactions that ran concurrently are sorted by their content, so that a second recording gives the same
file. This module also merges the new entries of `new_episodes` with the stored ones.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import groupby

from dbharness.cassette.matching.indexes import in_stable_order
from dbharness.cassette.matching.matcher import Matcher
from dbharness.cassette.model import Entry, Reply
from dbharness.cassette.volatile import values


def settle(entries: Sequence[Entry]) -> list[Entry]:
    """Return `entries` with each run of concurrent transactions sorted, and transactions numbered from 1."""
    unordered = {entry.transaction for entry in entries if entry.unordered and entry.transaction}
    marked = [
        replace(entry, unordered=entry.unordered or entry.transaction in unordered) for entry in entries
    ]
    ordered: list[Entry] = []
    for concurrent, stretch in groupby(marked, key=lambda entry: entry.unordered):
        together = list(stretch)
        ordered += _by_content(together) if concurrent else together
    if any(entry.unordered for entry in marked) and _answers(ordered) != _answers(marked):
        ordered = marked  # Sorting would change which of two equal requests gets which answer.
    ordered = in_stable_order(ordered)
    numbers = {0: 0}
    for entry in ordered:
        entry.transaction = numbers.setdefault(entry.transaction, len(numbers))
    return ordered


def _by_content(entries: list[Entry]) -> list[Entry]:
    blocks: dict[Hashable, list[Entry]] = defaultdict(list)
    for index, entry in enumerate(entries):
        blocks[entry.transaction or (index,)].append(entry)
    ordered = sorted(blocks.values(), key=_content)
    return [entry for block in ordered for entry in block]


def _content(block: list[Entry]) -> tuple[list[tuple[str, ...]], list[tuple[str, ...]]]:
    """Generated values decide only between blocks that are otherwise equal, as each run has its own."""
    return [_without_generated(entry) for entry in block], [entry.request.key() for entry in block]


def _without_generated(entry: Entry) -> tuple[str, ...]:
    def mask(value: values.Value) -> str:
        return "" if value.text in entry.fresh else value.text

    key = entry.request.key()
    return tuple(values.substitute(part, mask) for part in key) if entry.fresh else key


def _answers(entries: list[Entry]) -> dict[Hashable, list[Reply]]:
    answers: dict[Hashable, list[Reply]] = defaultdict(list)
    history: dict[int, int] = {}
    for entry in entries:
        key = hash((history.get(entry.transaction, entry.begin), entry.request.key()))
        answers[key].append(entry.reply)
        if entry.transaction and entry.required:
            history[entry.transaction] = key
    return answers


def merge(matcher: Matcher, sent: Sequence[tuple[Entry, int | None]], diverged: set[str]) -> list[Entry]:
    """Return the entries that were `sent`, with the unused reads of `matcher` that still hold among them.

    Each sent entry comes with the position of the stored one that answered it. `diverged` names the databases
    that have had a new write.
    """
    stored = matcher.entries
    stale = diverged | {entry.request.database for entry in matcher.unused() if entry.required}
    numbers = {
        stored[position].transaction: entry.transaction for entry, position in sent if position is not None
    }
    followers: dict[int, list[Entry]] = defaultdict(list)
    anchor = -1
    for position, entry in enumerate(stored):
        if matcher.used[position]:
            anchor = position
        elif entry.request.database not in stale:
            followers[anchor].append(
                replace(entry, transaction=numbers.get(entry.transaction, -entry.transaction))
            )
    merged = followers[-1]
    for entry, answered_by in sent:
        merged.append(entry)
        if answered_by is not None:
            merged += followers[answered_by]
    return merged
