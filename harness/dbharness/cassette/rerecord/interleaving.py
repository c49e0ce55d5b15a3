"""Put a new recording in the order of the stored one, if only the interleaving of its senders differs.

The new entries are paired with the stored ones: first those of peers that are exactly equal, then the rest
sender by sender. The pairing holds if the new run would have replayed from the stored cassette, so any two
entries that have changed places must have been free to. How often a loop has polled does not count.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import pairwise

from dbharness.cassette import cells
from dbharness.cassette.matching.precedence import predecessors
from dbharness.cassette.matching.sender_names import group_of
from dbharness.cassette.model import Entry


def align(stored: Sequence[Entry], new: Sequence[Entry]) -> tuple[list[Entry], list[Entry]] | None:
    """Return both recordings so that their entries correspond one by one, or `None` if they cannot."""
    old_kept, new_kept = _without_repeated_polls(stored), _without_repeated_polls(new)
    if len(old_kept) != len(new_kept):
        return None
    partners: dict[int, int] = {}
    for key in (_same_sender_and_content, _same_group_and_content, _same_sender):
        taken = set(partners.values())
        waiting: dict[Hashable, deque[int]] = defaultdict(deque)
        for position in new_kept:
            if position not in taken:
                waiting[key(new[position])].append(position)
        for position in old_kept:
            if position not in partners and (equal := waiting[key(stored[position])]):
                partners[position] = equal.popleft()
    pairs = sorted(partners.items())
    if len(pairs) != len(old_kept) or not _were_free_to_move(stored, new, pairs):
        return None
    return _renumbered([stored[old] for old, _ in pairs]), _renumbered([new[each] for _, each in pairs])


def _content(entry: Entry) -> Hashable:
    return entry.request.key(), cells.as_text(entry.reply.lines), entry.reply.blob


def _same_sender_and_content(entry: Entry) -> Hashable:
    return entry.sender, _content(entry)


def _same_group_and_content(entry: Entry) -> Hashable:
    return group_of(entry.sender), _content(entry)


def _same_sender(entry: Entry) -> Hashable:
    return entry.sender


def _without_repeated_polls(entries: Sequence[Entry]) -> list[int]:
    """Return the positions of `entries`, but not of the polls that got the same answer as the one before.

    Equal reads in a row are polls if the answer changes in the end, or a background sender stops with them.
    """
    runs: dict[str, list[list[int]]] = defaultdict(list)
    writing = {entry.transaction for entry in entries if entry.transaction and entry.required}
    for position, entry in enumerate(entries):
        own = runs[entry.sender]
        is_read = not entry.required and entry.transaction not in writing
        if is_read and own and entries[own[-1][-1]].request.key() == entry.request.key():
            own[-1].append(position)
        else:
            own.append([position])
    repeated: set[int] = set()
    for sender, own in runs.items():
        for run in own:
            same = [b for a, b in pairwise(run) if entries[a].reply == entries[b].reply]
            if (len(runs) > 1 and run[-1] not in same) or (sender and run is own[-1]):
                repeated.update(same)
    return [position for position in range(len(entries)) if position not in repeated]


def _were_free_to_move(stored: Sequence[Entry], new: Sequence[Entry], pairs: list[tuple[int, int]]) -> bool:
    """Return whether each two entries that have changed places did so by an accident of timing."""
    before_then, before_now = predecessors(stored), predecessors(new)
    latest = -1
    for index, (second_then, second_now) in enumerate(pairs):
        if second_now > latest:
            latest = second_now
            continue
        for first_then, first_now in pairs[:index]:
            first, second = new[first_now], new[second_now]
            if first_now < second_now:
                continue
            if first.sender == second.sender and stored[first_then].sender == stored[second_then].sender:
                return False
            if not (first.required or second.required):
                continue
            if (
                stored[first_then].sender != stored[second_then].sender
                and before_then[second_then] >> first_then & 1
            ):
                return False
            if first.sender != second.sender and before_now[first_now] >> second_now & 1:
                return False
            # Replay would wait in vain if only the reply to `second` leads to the start of that sender.
            is_started_later = first.sender_started > second.received
            if first.required and is_started_later and group_of(first.sender) != group_of(second.sender):
                return False
    return True


def _renumbered(entries: list[Entry]) -> list[Entry]:
    numbers = {0: 0}
    return [
        replace(entry, transaction=numbers.setdefault(entry.transaction, len(numbers))) for entry in entries
    ]
