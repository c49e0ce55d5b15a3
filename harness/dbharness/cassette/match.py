"""Find the entry that answers a request.

An entry answers once, and only at its place: after the same writes of the same kind of transaction. Equal
requests are answered in recorded order. Across transactions, the writes to one database also keep their order
towards everything else, unless several threads or tasks are at work.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

from dbharness.cassette.model import NOT_SQL, Entry, Request
from dbharness.cassette.sql import tokens

Place = int
"""Where a connection stands in its transaction."""

OUTSIDE: Place = 0


class Places:
    """Numbers each distinct history of a transaction: how it began, and its writes so far."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Place] = {}

    def start(self, begin: str) -> Place:
        return self._known.setdefault(begin, len(self._known) + 1)

    def after(self, place: Place, entry: Entry) -> Place:
        if place == OUTSIDE or not entry.required:
            return place
        return self._known.setdefault((place, entry.request.key()), len(self._known) + 1)

    def of(self, entries: Sequence[Entry]) -> list[Place]:
        current: dict[tuple[str, int], Place] = {}
        places = []
        for entry in entries:
            transaction = (entry.owner, entry.transaction)
            place = (current.get(transaction) or self.start(entry.begin)) if entry.transaction else OUTSIDE
            current[transaction] = self.after(place, entry)
            places.append(place)
        return places


def _exact(request: Request, dialect: str) -> Hashable:
    return request.key()


def _by_tokens(request: Request, dialect: str) -> Hashable:
    return (
        replace(request, text="").key(),
        request.text if dialect == NOT_SQL else tokens(request.text, dialect),
    )


_Form = Callable[[Request, str], Hashable]


class Matcher:
    def __init__(self, entries: Sequence[Entry], places: Places) -> None:
        self.entries = entries
        self.used = [False] * len(entries)
        self._places = places.of(entries)
        self._queues: dict[tuple[_Form, str], dict[Hashable, deque[int]]] = {}
        self._last_write: dict[str, int] = {}
        self._writes: dict[str, deque[int]] = defaultdict(deque)
        self._ranks: list[int] = []
        for index, entry in enumerate(entries):
            joined = index and entry.loose and entries[index - 1].loose
            self._ranks.append(self._ranks[-1] if joined else index)
            if entry.required:
                self._writes[entry.request.database].append(index)

    def find(self, request: Request, place: Place) -> int | None:
        """The unused entry for this request at this place: one that no write has passed, if there is any."""
        last = self._last_write.get(request.database)
        floor = 0 if last is None else self._ranks[last]
        passed = None
        for form in (_exact, _by_tokens):
            queue = self._index(form, request.dialect).get((place, form(request, request.dialect)), deque())
            while queue and self.used[queue[0]]:
                queue.popleft()
            for index in queue:
                if not self.used[index] and self._ranks[index] >= floor:
                    return index
            if queue and passed is None:
                passed = queue[0]
        return passed

    def crossed(self, index: int) -> Entry | None:
        """The write that this entry would move across if it answered now."""
        database, rank = self.entries[index].request.database, self._ranks[index]
        writes = self._writes[database]
        while writes and self.used[writes[0]]:
            writes.popleft()
        if writes and self._ranks[writes[0]] < rank:
            return self.entries[writes[0]]
        last = self._last_write.get(database)
        return self.entries[last] if last is not None and self._ranks[last] > rank else None

    def take(self, index: int) -> Entry:
        entry = self.entries[index]
        self.used[index] = True
        if entry.required:
            database = entry.request.database
            self._last_write[database] = max(index, self._last_write.get(database, 0))
        return entry

    def unused(self) -> list[Entry]:
        return [entry for entry, used in zip(self.entries, self.used, strict=True) if not used]

    def _index(self, form: _Form, dialect: str) -> dict[Hashable, deque[int]]:
        if (form, dialect) not in self._queues:
            queues: dict[Hashable, deque[int]] = defaultdict(deque)
            for index, entry in enumerate(self.entries):
                queues[self._places[index], form(entry.request, dialect)].append(index)
            self._queues[form, dialect] = queues
        return self._queues[form, dialect]
