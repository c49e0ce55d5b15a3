"""One test's, or one shared fixture's, use of its cassette.

All of its connections and threads share the tape. Nothing reaches the disk before `save`.
"""

from __future__ import annotations

import threading
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from pathlib import Path

from dbharness.cassette import files, messages
from dbharness.cassette.concurrency import Concurrency, has_child_processes
from dbharness.cassette.match import Matcher, Place, Places
from dbharness.cassette.model import Effect, Entry, Request
from dbharness.cassette.order import settle
from dbharness.errors import CassetteMissError, HarnessError

MODES = ("none", "once", "new_episodes", "all", "off", "verify")


class Role(Enum):
    LIVE = "live"
    RECORD = "recorded"
    REPLAY = "replayed"
    EXTEND = "extended"
    """Replay what the cassette has, and record the rest."""
    VERIFY = "verified"

    @property
    def needs_server(self) -> bool:
        return self not in (Role.REPLAY, Role.EXTEND)


def role_for(mode: str, path: Path) -> Role:
    if mode in ("once", "new_episodes"):
        return Role.RECORD if not files.exists(path) else Role.REPLAY if mode == "once" else Role.EXTEND
    return {"none": Role.REPLAY, "all": Role.RECORD, "off": Role.LIVE, "verify": Role.VERIFY}[mode]


@dataclass(frozen=True)
class Label:
    """Whose cassette it is, and how they want it used."""

    title: str
    test: str
    """The test to run in order to record it."""
    rootdir: Path
    path: Path | None = None
    named: bool = False
    """The marker named it, so other tests may record into it too."""
    shared: bool = False
    """Other tests use it too, so not every write in it need be made."""
    dialect: str | None = None
    volatile: frozenset[str] = frozenset()
    ordered: bool = True
    """Whether the order of transactions counts while no other thread or task is seen at work."""


class Tape:
    def __init__(self, label: Label, role: Role, *, lasting: bool = False) -> None:
        self.label = label
        self.role = role
        self.keeps_journal = lasting or role is Role.EXTEND
        """Whether the server may yet need what is replayed, as it may for a fixture that outlasts a test."""
        self.lock = threading.RLock()
        self.places = Places()
        self.failures: list[HarnessError] = []
        """Each fails the test, whether or not the application caught it."""
        self.late = False
        """Set when teardown starts."""
        self.used = False
        self.in_step: set[str] = set()
        """The stores that have been sent everything that was replayed, and must be from now on."""
        self._concurrency = Concurrency()
        self._journal: dict[str, deque[Callable[[], object]]] = defaultdict(deque)
        self._sent: list[tuple[Entry, int | None]] = []
        self._diverged: set[str] = set()
        self._borrowed = False

    def fail(self, error: HarnessError) -> HarnessError:
        if error not in self.failures:
            self.failures.append(error)
        return error

    def concurrent(self) -> bool:
        return self._concurrency.now()

    @cached_property
    def _matcher(self) -> Matcher:
        entries = (files.read(self.label.path) if self.label.path else None) or []
        own = [entry for entry in entries if entry.owner == self.label.title]
        self._borrowed = not own and len({entry.owner for entry in entries}) > 1
        return Matcher(own or entries, self.places)

    def take(self, request: Request, place: Place, overlapping: bool) -> tuple[Entry, int]:
        """The entry that answers, and its position. Raises `CassetteMissError`, without noting it."""
        with self.lock:
            matcher = self._matcher
            index = None if request.database in self._diverged else matcher.find(request, place)
            if index is None:
                if not matcher.entries:
                    raise messages.no_cassette(self.label, request)
                raise messages.miss(self.label, request, matcher.unused() or matcher.entries)
            write = matcher.crossed(index)
            if write is not None and not (self._unordered() or overlapping):
                raise messages.out_of_order(self.label, request, write)
            return matcher.take(index), index

    def _unordered(self) -> bool:
        label = self.label
        return (
            not label.ordered or label.shared or self._borrowed or self.concurrent() or has_child_processes()
        )

    def add(self, entry: Entry, position: int | None = None) -> None:
        """Note what was sent; `position` is that of the stored entry which answered, if one did."""
        with self.lock:
            self._sent.append((entry, position))
            if position is None and entry.request.effect is Effect.WRITE:
                self._diverged.add(entry.request.database)  # What was recorded later no longer holds.

    def defer(self, store: str, step: Callable[[], object]) -> None:
        with self.lock:
            self._journal[store].append(step)

    def is_behind(self, store: str) -> bool:
        return bool(self._journal.get(store))

    def catch_up(self, store: str) -> None:
        """Send the store what has so far only been replayed."""
        with self.lock:
            steps = self._journal[store]
            while steps:
                steps.popleft()()
            self.in_step.add(store)

    def unsent(self, *, final: bool) -> CassetteMissError | None:
        """The error for recorded writes that were not made. Before teardown, only the overdue ones count."""
        if self.role in (Role.LIVE, Role.RECORD) or self.label.shared or self._extended():
            return None
        missing = [e for e in self._matcher.unused() if e.required and (final or not (e.late or e.loose))]
        return messages.not_sent(self.label, missing) if missing and not self._borrowed else None

    def _extended(self) -> bool:
        return self.role is Role.EXTEND and any(position is None for _, position in self._sent)

    def save(self, is_gone: Callable[[str], bool] = lambda owner: False) -> bool:
        """Replace the cassette, if this tape recorded. `is_gone` tells whose share of a named one is stale."""
        path, label = self.label.path, self.label
        if path is None or not (self.role is Role.RECORD or self._extended()):
            return False
        entries = settle(self._merged() if self.role is Role.EXTEND else [entry for entry, _ in self._sent])
        if not entries and not files.exists(path):
            return False
        with files.locked(path):
            if label.named:
                others = [
                    e for e in files.read(path) or [] if e.owner != label.title and not is_gone(e.owner)
                ]
                entries = others + [replace(entry, owner=label.title) for entry in entries]
                entries.sort(key=lambda entry: entry.owner)
            files.write(path, entries)
        return True

    def _merged(self) -> list[Entry]:
        """What was sent, with the stored reads that were not kept in their places while they still hold."""
        stored, used = self._matcher.entries, self._matcher.used
        stale = self._diverged | {e.request.database for e in self._matcher.unused() if e.required}
        numbers = {
            stored[position].transaction: e.transaction for e, position in self._sent if position is not None
        }
        followers: dict[int, list[Entry]] = defaultdict(list)
        anchor = -1
        for position, entry in enumerate(stored):
            if used[position]:
                anchor = position
            elif entry.request.database not in stale:
                followers[anchor].append(
                    replace(entry, transaction=numbers.get(entry.transaction, -entry.transaction))
                )
        merged = followers[-1]
        for entry, answered_by in self._sent:
            merged += [entry, *(followers[answered_by] if answered_by is not None else ())]
        return merged
