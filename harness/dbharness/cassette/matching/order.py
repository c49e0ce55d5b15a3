"""Put the entries of a recording in the order in which they are stored.

That is the order of their replies, because replay makes each reply wait for the writes before it. Only the
reads between two writes are sorted, by sender, since their order among senders is chance and means nothing.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import groupby

from dbharness.cassette.matching.indexes import in_stable_order
from dbharness.cassette.matching.matcher import Matcher
from dbharness.cassette.matching.precedence import note_predecessors
from dbharness.cassette.matching.sender_names import group_of, number_of
from dbharness.cassette.model import Entry, Reply


def settle(entries: Sequence[Entry]) -> list[Entry]:
    """Return copies of `entries` in their stored order, with the transactions numbered from 1."""
    ordered = [replace(entry, unordered=False, after={}) for entry in entries]
    if len({entry.sender for entry in ordered}) > 1:
        ordered = _with_sorted_reads(_with_polls_after_their_writes(ordered))
    ordered = in_stable_order(ordered)
    note_predecessors(ordered)
    numbers = {0: 0}
    for entry in ordered:
        entry.transaction = numbers.setdefault(entry.transaction, len(numbers))
    return ordered


def _with_polls_after_their_writes(entries: list[Entry]) -> list[Entry]:
    """Move each write before the reads that were answered while the server was running it, and saw it.

    A read has seen a write if its answer differs from that of the same read before, with no write between.
    """
    ordered: list[Entry] = []
    answers: dict[Hashable, Reply] = {}
    changed: int | None = None
    for entry in entries:
        if not entry.required:
            first = answers.setdefault(entry.request.key(), entry.reply)
            if changed is None and first != entry.reply:
                changed = len(ordered)
            ordered.append(entry)
            continue
        is_concurrent = changed is not None and not any(_follows(entry, read) for read in ordered[changed:])
        if changed is not None and is_concurrent and entry.sent < ordered[changed].received:
            ordered.insert(changed, entry)
        else:
            ordered.append(entry)
        answers, changed = {}, None
    return ordered


def _follows(entry: Entry, other: Entry) -> bool:
    return entry.sender == other.sender or other.number is None or bool(entry.history >> other.number & 1)


def _with_sorted_reads(entries: list[Entry]) -> list[Entry]:
    ordered: list[Entry] = []
    for is_write, neighbours in groupby(entries, key=lambda entry: entry.required):
        stretch = list(neighbours)
        ordered += stretch if is_write else _by_sender(stretch)
    return ordered


def _by_sender(reads: list[Entry]) -> list[Entry]:
    """Sort `reads` by sender, as far as each then still follows those that happened before it."""
    queues: dict[str, deque[Entry]] = defaultdict(deque)
    left = 0
    for read in sorted(reads, key=lambda read: (group_of(read.sender), number_of(read.sender))):
        queues[read.sender].append(read)
        if read.number is not None:
            left |= 1 << read.number
    ordered: list[Entry] = []
    while queues:
        sender = next(sender for sender, queue in queues.items() if not queue[0].history & left)
        read = queues[sender].popleft()
        ordered.append(read)
        if read.number is not None:
            left ^= 1 << read.number
        if not queues[sender]:
            del queues[sender]
    return ordered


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
