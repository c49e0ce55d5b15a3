"""Store and restore which entries must precede which, whatever the timing.

An entry follows the earlier entries of its own sender. It also follows those of other senders that a start, a
join or an await has put before it. `Entry.after` stores the latter as counts: {"thread load 1": 2} means the
first two entries of that sender. It leaves out whatever follows from the other entries. In memory, a set of
entries is a bit mask of their positions.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from dbharness.cassette.model import Entry


def members(mask: int) -> Iterator[int]:
    """Yield the positions in `mask`, from the highest down."""
    while mask:
        position = mask.bit_length() - 1
        yield position
        mask ^= 1 << position


def note_predecessors(entries: Sequence[Entry]) -> None:
    """Set `after` on the new `entries`, which are in their final order, from their senders' histories."""
    if len({entry.sender for entry in entries}) < 2:
        return
    positions = {entry.number: index for index, entry in enumerate(entries) if entry.number is not None}
    counts: dict[str, int] = defaultdict(int)
    ordinals = []
    covered: dict[str, int] = defaultdict(int)
    for index, entry in enumerate(entries):
        counts[entry.sender] += 1
        ordinals.append(counts[entry.sender])
        after: dict[str, int] = {}
        while new := entry.history & ~covered[entry.sender]:
            number = new.bit_length() - 1
            covered[entry.sender] |= 1 << number
            if positions.get(number, index) < index:
                other = entries[positions[number]]
                covered[entry.sender] |= other.history
                if other.sender != entry.sender:
                    after[other.sender] = max(after.get(other.sender, 0), ordinals[positions[number]])
        entry.after = dict(sorted(after.items()))


def predecessors(entries: Sequence[Entry]) -> list[int]:
    """Return for each of the stored `entries` the set of all that must precede it."""
    masks: list[int] = []
    by_sender: dict[str, list[int]] = defaultdict(list)
    for index, entry in enumerate(entries):
        direct = by_sender[entry.sender][-1:]
        for sender, count in entry.after.items():
            direct += by_sender[sender][count - 1 : count]
        mask = 0
        for position in direct:
            mask |= masks[position] | 1 << position
        masks.append(mask)
        by_sender[entry.sender].append(index)
    return masks
