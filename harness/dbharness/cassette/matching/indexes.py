"""Let neighbouring statements that each create a named index be sent in any order.

This is the one exception to the order of writes. SQLAlchemy keeps a table's indexes in a set, so each run
creates them in another order, to the same effect. All must still be sent, and nothing else moves across any
of them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby

from dbharness.cassette.model import Entry
from dbharness.sql.indexes import created_index


def batches(entries: Sequence[Entry]) -> Iterator[list[int]]:
    """Yield the positions of each group of `entries` that may be sent in any order."""
    names = {
        position: name
        for position, entry in enumerate(entries)
        if entry.required and (name := created_index(entry.request.text))
    }
    if len(names) < 2:
        return
    sizes = Counter((entry.owner, entry.transaction) for entry in entries)

    def setting(position: int) -> Hashable:
        if position not in names:
            return position
        entry = entries[position]
        # MySQL commits after each, so there every one is a transaction of its own.
        alone = entry.transaction and sizes[entry.owner, entry.transaction] == 1
        transaction = None if alone else entry.transaction
        return (
            entry.request.key()[:-2],
            entry.owner,
            entry.in_teardown,
            entry.unordered,
            entry.sender,
            entry.begin,
            transaction,
        )

    for _, neighbours in groupby(range(len(entries)), key=setting):
        batch = list(neighbours)
        if len(batch) > 1 and len({names[position] for position in batch}) == len(batch):
            yield batch


def in_stable_order(entries: Sequence[Entry]) -> list[Entry]:
    """Return `entries` with each such group sorted, so that every recording stores the same order."""
    ordered = list(entries)
    for batch in batches(entries):
        span = slice(batch[0], batch[-1] + 1)
        ordered[span] = sorted(entries[span], key=lambda entry: entry.request.key())
    return ordered
