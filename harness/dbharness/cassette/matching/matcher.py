"""Keep track of which stored entries may answer a request now.

An entry answers once. It answers only in a transaction that has the same history as when it was recorded: one
that began in the same way and has made the same writes. Equal requests are answered in recorded order. The
matcher also knows which writes to a database have been made. `ordering.py` decides what follows from that.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from dbharness.cassette.atoms import stored_dialect
from dbharness.cassette.matching.indexes import batches
from dbharness.cassette.model import Entry
from dbharness.cassette.volatile.shape import shape_of

WriteHistoryId = int
"""A number for how a transaction began and which writes it has made."""

OUTSIDE: WriteHistoryId = 0


@dataclass(eq=False, slots=True)
class TransactionCursor:
    """How far one open transaction has come in a cassette. The default stands for no transaction."""

    history: WriteHistoryId = OUTSIDE
    index: int | None = None
    """The entry that answered it last."""
    texts: list[str] = field(default_factory=list)
    """What it has sent so far."""


def likeness(entry: Entry) -> Hashable:
    """Return a key for `entry` that is equal for requests which differ only in generated values."""
    request = entry.request
    if not entry.fresh:
        return request.key()
    shape = shape_of(request, stored_dialect(request), lambda value: value.text in entry.fresh)
    return request.key()[:-2], shape.atoms


class WriteHistories:
    """Numbers each distinct history of a transaction: how it began, and its writes so far."""

    def __init__(self) -> None:
        self._known: dict[Hashable, WriteHistoryId] = {}

    def start(self, begin: str) -> WriteHistoryId:
        """Return the history of a transaction that has just been opened in the way `begin`."""
        return self._known.setdefault(begin, len(self._known) + 1)

    def after(self, history: WriteHistoryId, entry: Entry) -> WriteHistoryId:
        """Return the history that a transaction with `history` has once it has sent `entry`."""
        if history == OUTSIDE or not entry.required:
            return history
        return self._known.setdefault((history, likeness(entry)), len(self._known) + 1)


@dataclass(slots=True)
class _Queue:
    """Positions of entries in recorded order, with offsets that spare a second look at the used ones."""

    items: list[int] = field(default_factory=list)
    first: int = 0
    ahead: int = 0
    moves: int = 0


class Matcher:
    """The stored `entries`, and which of them have answered. `histories` numbers transactions' states."""

    def __init__(self, entries: Sequence[Entry], histories: WriteHistories) -> None:
        self.entries = entries
        self.used = [False] * len(entries)
        self.histories: list[WriteHistoryId] = []
        self._after: list[WriteHistoryId] = []
        self._ranks: list[int] = []
        self._following: dict[int, int] = {}
        self._cursors: dict[int, TransactionCursor] = {}
        self._indexes: dict[Hashable, dict[Hashable, _Queue]] = {}
        self._last_write: dict[str, int] = {}
        self._writes: dict[str, _Queue] = defaultdict(_Queue)
        self._moves = 0
        latest: dict[tuple[str, int], int] = {}
        for index, entry in enumerate(entries):
            history = OUTSIDE
            if entry.transaction:
                previous = latest.get((entry.owner, entry.transaction))
                latest[entry.owner, entry.transaction] = index
                history = histories.start(entry.begin) if previous is None else self._after[previous]
                if previous is not None:
                    self._following[previous] = index
            self.histories.append(history)
            self._after.append(histories.after(history, entry))
            joined = index and entry.unordered and entries[index - 1].unordered
            self._ranks.append(self._ranks[-1] if joined else index)
            if entry.required:
                self._writes[entry.request.database].items.append(index)
        self._batches = {index: batch for batch in batches(entries) for index in batch}
        for index, batch in self._batches.items():
            self.histories[index], self._ranks[index] = self.histories[batch[0]], self._ranks[batch[0]]

    def candidates(
        self,
        form: Hashable,
        keys_of: Callable[[int], Iterable[Hashable]],
        key: Hashable,
        cursor: TransactionCursor,
        accepts: Callable[[int], bool] | None = None,
    ) -> Iterator[int]:
        """Yield the positions of the unused entries that have `key`, the likeliest first.

        With `accepts`, only those that pass this test are yielded, in recorded order.

        Only entries with the history of `cursor` are considered. `keys_of` gives the keys of the entry at a
        position, each of which must include the database. `form` names that kind of key, whose index is built
        on first use.
        """
        if form not in self._indexes:
            queues: dict[Hashable, _Queue] = defaultdict(_Queue)
            for index, history in enumerate(self.histories):
                for each in keys_of(index):
                    queues[history, each].items.append(index)
            self._indexes[form] = queues
        queue = self._indexes[form].get((cursor.history, key))
        if queue is None:
            return
        items, used = self._skip_used(queue), self.used
        following = self._following.get(-1 if cursor.index is None else cursor.index)
        if following is not None and not used[following]:
            at = bisect_left(items, following)
            if items[at : at + 1] == [following] and (accepts is None or accepts(following)):
                yield following
        if accepts is not None:
            yield from (
                index for index in islice(items, queue.first, None) if not used[index] and accepts(index)
            )
            return
        while queue.ahead < len(items) and (used[items[queue.ahead]] or self.is_passed(items[queue.ahead])):
            queue.ahead += 1
        for at in chain(range(queue.ahead, len(items)), range(queue.first, queue.ahead)):
            if not used[items[at]]:
                yield items[at]

    def _skip_used(self, queue: _Queue) -> list[int]:
        if queue.moves != self._moves:
            queue.first, queue.ahead, queue.moves = 0, 0, self._moves
        while queue.first < len(queue.items) and self.used[queue.items[queue.first]]:
            queue.first += 1
        return queue.items

    def is_passed(self, index: int) -> bool:
        """Return whether a write that was recorded after the entry at `index` has been made."""
        last = self._last_write.get(self.entries[index].request.database)
        return last is not None and self._ranks[last] > self._ranks[index]

    def misses_a_write(self, index: int) -> bool:
        """Return whether a write that was recorded before the entry at `index` has yet to be made."""
        writes = self._writes[self.entries[index].request.database]
        items = self._skip_used(writes)
        return writes.first < len(items) and self._ranks[items[writes.first]] < self._ranks[index]

    def missing_writes(self, index: int) -> list[int]:
        """Return the writes that were recorded before the entry at `index`, and have yet to be made."""
        if not self.misses_a_write(index):
            return []
        writes = self._writes[self.entries[index].request.database]
        earlier = writes.items[writes.first : bisect_left(writes.items, self._ranks[index])]
        return [write for write in earlier if not self.used[write]]

    def may_swap(self, first: int, second: int) -> bool:
        """Return whether two entries have no order: they create indexes, or format 1 has left it open."""
        return self._ranks[first] == self._ranks[second]

    def take(self, index: int, cursor: TransactionCursor) -> Entry:
        """Use up and return the entry at `index`, and move `cursor` past it."""
        entry = self.entries[index]
        self.used[index] = True
        if entry.required:
            database = entry.request.database
            self._last_write[database] = max(index, self._last_write.get(database, 0))
        if batch := self._batches.get(index):  # It is one step, which its last member to be sent completes.
            if not all(self.used[member] for member in batch):
                return entry
            index = batch[-1]
        if cursor.history != OUTSIDE:
            cursor.history, cursor.index = self._after[index], index
            self._cursors[index] = cursor
        return entry

    def move(self, moves: Mapping[int, int]) -> None:
        """Treat each answer of an entry that is a key of `moves` as given by the entry that is its value."""
        used = {target: self.used[source] for source, target in moves.items()}
        cursors = {
            target: cursor
            for source, target in moves.items()
            if (cursor := self._cursors.pop(source, None)) and cursor.index == source
        }
        for index, was_used in used.items():
            self.used[index] = was_used
        for index, cursor in cursors.items():
            cursor.index, self._cursors[index] = index, cursor
        self._moves += 1

    def unused(self) -> list[Entry]:
        """Return the entries that have not answered, in recorded order."""
        return [entry for entry, used in zip(self.entries, self.used, strict=True) if not used]
