"""Answer requests from a stored cassette.

The file is read when it is first needed. `matching/` finds the entry for a request. This module decides
whether that entry may answer now, makes the error when none may, and tells which recorded writes have not
been made.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cached_property

from dbharness.cassette.matching.chooser import EntryChooser
from dbharness.cassette.matching.matcher import Matcher, TransactionCursor, WriteHistories
from dbharness.cassette.matching.ordering import Order
from dbharness.cassette.matching.selector import Asking, EntrySelector, Selection
from dbharness.cassette.matching.sender_names import SenderNames
from dbharness.cassette.matching.waiting import Waits
from dbharness.cassette.misses import explain, messages
from dbharness.cassette.mode import CassetteMode
from dbharness.cassette.model import Contents, Entry, Json, Request
from dbharness.cassette.normalizer import Normalizer
from dbharness.cassette.spec import CassetteSettings
from dbharness.cassette.storage import files
from dbharness.errors import CassetteError, CassetteMissError


class Replayer:
    """The stored entries of the cassette that `settings` describes.

    `histories` numbers the states of transactions, and `names` names the senders. The cassette's `lock`
    guards this object.
    """

    def __init__(
        self, settings: CassetteSettings, histories: WriteHistories, names: SenderNames, lock: threading.RLock
    ) -> None:
        self.diverged: set[str] = set()
        """The databases that have had a write which the cassette lacks. Their entries no longer hold."""
        self._settings = settings
        self._histories = histories
        self._names = names
        self._lock = lock
        self._order: Order | None = None
        self._selector: EntrySelector | None = None
        self._uses_others_entries = False
        """Whether the test has no entries in its named cassette, and replays those of several other tests."""

    @cached_property
    def stored(self) -> Contents | None:
        """The cassette as it was first read. A damaged one counts as none if it is being recorded again."""
        if self._settings.spec.path is None:
            return None
        try:
            return files.read_contents(self._settings.spec.path)
        except CassetteError:
            if self._settings.mode is CassetteMode.RECORD:
                return None
            raise

    @cached_property
    def matcher(self) -> Matcher:
        """The entries that may answer. In a named cassette they are the test's own, if it has any."""
        stored = self.stored or Contents()
        own = stored.select(lambda owner: owner == self._settings.spec.title)
        self._uses_others_entries = not own and len({entry.owner for entry in stored.entries}) > 1
        return Matcher((own or stored).entries, self._histories)

    def inputs(self) -> list[Json] | None:
        """Return the test's stored inputs or else the first owner's, or `None` if there is no cassette."""
        if self.stored is None:
            return None
        if self._settings.spec.title in self.stored.inputs:
            return self.stored.inputs[self._settings.spec.title]
        return next(iter(self.stored.inputs.values()), [])

    @property
    def has_fewer_checks(self) -> bool:
        """Whether it has answered from format 1, whose entries have no senders and no state."""
        return self._order is not None and self.stored is not None and self.stored.version == 1

    def _has_senders(self) -> bool:
        is_old = self.stored is not None and self.stored.version < 2
        return not is_old and not any(entry.unordered for entry in self.matcher.entries)

    def peek(self, asking: Asking, normalizer: Normalizer, *, at_once: bool) -> bool:
        """Return whether `select` would find an entry, or with `at_once` whether it would without waiting."""
        selector = self._prepare(normalizer)
        if asking.request.database in self.diverged:
            return False
        if self.is_unordered():
            return self._in_any_order(asking).choice is not None
        selection = selector.peek(asking)
        if selection.choice is None or selection.is_repeat:
            return False
        must_wait = self.matcher.misses_a_write(selection.choice.position)
        return not (at_once and must_wait and self._has_senders())

    def select(
        self, asking: Asking, normalizer: Normalizer, is_over: Callable[[], bool], *, anywhere: bool
    ) -> Selection:
        """Return the entry that answers `asking`, or else the reason why none does. This may wait.

        `normalizer` is the cassette's, and `is_over` tells whether the cassette is no longer the current one.
        With `anywhere`, the request's place among the others is not checked.
        """
        selector, database = self._prepare(normalizer), asking.request.database
        if database in self.diverged:
            return Selection()
        if anywhere or self.is_unordered():
            return self._in_any_order(asking)
        selection = selector.select(asking, lambda: is_over() or database in self.diverged)
        return Selection() if database in self.diverged else selection

    def _in_any_order(self, asking: Asking) -> Selection:
        assert self._selector is not None
        return self._selector.in_any_order(asking)

    def _prepare(self, normalizer: Normalizer) -> EntrySelector:
        if self._selector is None:
            extends = self._settings.mode is CassetteMode.EXTEND
            if extends:  # New secrets must not take the names of stored ones.
                normalizer.secret_map.prefix += f"e{len(self.matcher.entries)}n"
            chooser = EntryChooser(
                self.matcher, normalizer.pairing, normalizer.secret_map, may_swap=not extends
            )
            self._order = Order(self.matcher, self._names, has_senders=self._has_senders())
            self._selector = EntrySelector(chooser, self._order, Waits(self._lock))
        return self._selector

    def is_unordered(self) -> bool:
        """Return whether requests may come in another order than the recorded one."""
        return not self._settings.spec.ordered or self._settings.spec.shared or self._uses_others_entries

    def take(self, asking: Asking, selection: Selection) -> Entry:
        """Use up and return the entry of a `selection` that `select` gave for `asking`."""
        assert self._selector is not None
        return self._selector.take(asking, selection)

    def out_of_order(self, request: Request, conflict: int) -> CassetteMissError:
        """Return the miss of `request`, which has changed places with the entry at position `conflict`."""
        other, made = self.matcher.entries[conflict], self.matcher.used[conflict]
        if not other.required:
            return messages.write_too_late(self._settings.spec, request, other)
        return messages.out_of_order(self._settings.spec, request, other, made=made)

    def miss(self, request: Request, cursor: TransactionCursor, normalizer: Normalizer) -> CassetteMissError:
        """Return the miss of `request`, with the reason why no entry fits. `cursor` is its transaction."""
        return explain.miss(self._settings.spec, request, cursor, self.matcher, normalizer)

    def unused_writes(self) -> list[Entry]:
        """Return the recorded writes and commits that have not been made."""
        return [entry for entry in self.matcher.unused() if entry.required]

    def overdue_writes(self, *, final: bool) -> list[Entry]:
        """Return the writes that the test should have made by now. `final` says that teardown is over."""
        unused = self.unused_writes()
        if self._uses_others_entries:
            return []
        if final:
            return unused
        return [entry for entry in unused if not entry.in_teardown and not entry.may_be_concurrent]
