"""Answer requests from a stored cassette.

The file is read when it is first needed. `matching/` finds the entry for a request. This module decides
whether that entry may answer now, makes the error when none may, and tells which recorded writes have not
been made.
"""

from __future__ import annotations

from functools import cached_property

from dbharness.cassette.matching.chooser import Choice, EntryChooser
from dbharness.cassette.matching.concurrency import Concurrency, has_child_processes
from dbharness.cassette.matching.matcher import Matcher, TransactionCursor, WriteHistories
from dbharness.cassette.misses import explain, messages
from dbharness.cassette.mode import CassetteMode
from dbharness.cassette.model import Contents, Entry, Json, Request
from dbharness.cassette.normalizer import Normalizer
from dbharness.cassette.spec import CassetteSettings
from dbharness.cassette.storage import files
from dbharness.errors import CassetteError, CassetteMissError


class Replayer:
    """The stored entries of the cassette that `settings` describes.

    `histories` numbers the states of transactions, and `concurrency` tells whether several threads or tasks
    are at work. The cassette's lock guards this object.
    """

    def __init__(
        self, settings: CassetteSettings, histories: WriteHistories, concurrency: Concurrency
    ) -> None:
        self.diverged: set[str] = set()
        """The databases that have had a write which the cassette lacks. Their entries no longer hold."""
        self._settings = settings
        self._histories = histories
        self._concurrency = concurrency
        self._chooser: EntryChooser | None = None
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

    def choose(
        self, request: Request, cursor: TransactionCursor, normalizer: Normalizer, *, overlapping: bool
    ) -> tuple[Choice | None, Entry | None]:
        """Return the entry that would answer `request` or else the write that keeps it from answering.

        `cursor` is the state of the sender's transaction, and `normalizer` is the cassette's. `overlapping`
        says that another connection is waiting for an answer, so that order across transactions is free.
        """
        if self._chooser is None:
            self._chooser = self._new_chooser(normalizer)
        if request.database in self.diverged:
            return None, None
        choice = self._chooser.choose(request, cursor)
        if choice is None:
            return None, None
        write = self.matcher.crossed(choice.position)
        if write is None or overlapping or self.is_unordered():
            return choice, None
        return None, write

    def _new_chooser(self, normalizer: Normalizer) -> EntryChooser:
        extends = self._settings.mode is CassetteMode.EXTEND
        if extends:  # New secrets must not take the names of stored ones.
            normalizer.secret_map.prefix += f"e{len(self.matcher.entries)}n"
        return EntryChooser(self.matcher, normalizer.pairing, normalizer.secret_map, may_swap=not extends)

    def is_unordered(self) -> bool:
        """Return whether requests may now come in another order than the recorded one."""
        if not self._settings.spec.ordered or self._settings.spec.shared or self._uses_others_entries:
            return True
        return self._concurrency.now() or has_child_processes()

    def take(self, choice: Choice, cursor: TransactionCursor) -> Entry:
        """Use up and return the entry of a `choice` that `choose` gave, and move `cursor` past it."""
        assert self._chooser is not None
        return self._chooser.take(choice, cursor)

    def out_of_order(self, request: Request, write: Entry) -> CassetteMissError:
        """Return the miss of `request`, which comes on the wrong side of the recorded `write`."""
        made = all(entry is not write for entry in self.matcher.unused())
        return messages.out_of_order(self._settings.spec, request, write, made=made)

    def miss(self, request: Request, cursor: TransactionCursor, normalizer: Normalizer) -> CassetteMissError:
        """Return the miss of `request`, with the reason why no entry fits. The arguments are `choose`'s."""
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
        return [entry for entry in unused if not entry.in_teardown and not entry.unordered]
