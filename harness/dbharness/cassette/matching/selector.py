"""Select the entry that answers a sender's request, and wait until it may.

`chooser.py` finds the entries that fit a request, and `ordering.py` has the rules of order. Where several
senders sent equal requests, a sender gets its own entries first, in recorded order, so that it sees what it
saw in the recording. A sender that polls more often than it did is given its last answer again.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

from dbharness.cassette.matching.chooser import Choice, EntryChooser
from dbharness.cassette.matching.matcher import TransactionCursor
from dbharness.cassette.matching.ordering import IDLE_FOR_A_MISSING_SENDER, Order
from dbharness.cassette.matching.waiting import LONGEST_WAIT, Patience, WaitOutcome, Waits
from dbharness.cassette.model import Effect, Entry, Request
from dbharness.senders import connections
from dbharness.senders.model import MAIN, Sender, now

_log = logging.getLogger("dbharness.cassette")

_MOST_REPEATS = 3
"""How often a poll gets its old answer while no living sender is due to make the write that changes it."""


class Selection(NamedTuple):
    """The outcome for one request. With no `choice` it is a miss, and `conflict` may say why."""

    choice: Choice | None = None
    conflict: int | None = None
    """The position of the entry with which the request has changed places."""
    is_repeat: bool = False
    """The entry has answered before, and is not used up again."""


class Asking(NamedTuple):
    """A normalized `request` that `sender` has sent in the transaction `cursor`."""

    request: Request
    cursor: TransactionCursor
    sender: Sender


class EntrySelector:
    """Selects among the entries of `chooser`. The cassette's lock guards this object."""

    def __init__(self, chooser: EntryChooser, order: Order, waits: Waits) -> None:
        self._chooser, self._matcher, self._order, self._waits = chooser, chooser.matcher, order, waits
        self._last_reads: dict[object, int] = {}
        self._repeating_since: float | None = None

    def select(self, asking: Asking, is_over: Callable[[], bool]) -> Selection:
        """Return the selection for `asking`, and release the lock while its reply has to wait.

        `is_over` tells whether the cassette is no longer the current one.
        """
        while True:
            selection = self.peek(asking)
            if selection.choice is None or selection.is_repeat:
                return selection
            position = selection.choice.position
            missing = self._matcher.missing_writes(position)
            if not missing:
                return selection
            if not self._order.has_senders:
                self._order.note_early_reply(position, asking.sender, waited_long=False)
                return selection
            is_joined = self._order.joined_write(position, missing) is not None
            if not is_joined and missing[-1] < self._order.progress(asking.sender).early:
                return selection  # It has stopped waiting for these writes before.
            if (ended := self._wait(asking, selection.choice, is_over)) is not None:
                return ended

    def peek(self, asking: Asking) -> Selection:
        """Return the selection for `asking`, even if it has yet to wait for another sender's write."""
        sender = asking.sender
        selection = self._find(asking)
        if selection.choice is None or selection.is_repeat:
            return selection
        position = selection.choice.position
        if (later := self._order.overtaken_by(position, sender)) is not None:
            return Selection(conflict=later)
        if missing := self._matcher.missing_writes(position):
            write = self._order.own_write(position, missing, sender)
            if write is not None and not connections.has_other_unanswered(sender):
                return Selection(conflict=write)
        return selection

    def in_any_order(self, asking: Asking) -> Selection:
        """Return the selection for `asking` where order counts only inside a transaction."""
        request, cursor, sender = asking
        own = None
        if not self._order.has_one_sender:
            name, entries = self._order.progress(sender).follows, self._matcher.entries
            own = self._chooser.choose_first(
                request, cursor, lambda position: entries[position].sender == name
            )
        return Selection(own or self._chooser.choose(request, cursor))

    def _find(self, asking: Asking) -> Selection:
        request, cursor, sender = asking
        order, entries = self._order, self._matcher.entries
        if not order.has_senders or (order.has_one_sender and sender is MAIN):
            return Selection(self._chooser.choose(request, cursor))
        progress = order.progress(sender)
        for name in dict.fromkeys([progress.follows, progress.name]):
            own = self._first(asking, lambda position: entries[position].sender == name)  # noqa: B023
            if own is not None:
                missing = self._matcher.missing_writes(own.position)
                if missing and order.is_renumbered(missing[0], sender):
                    own = self._first(asking, self._is_ready) or own
                return Selection(own)
        repeat = self._repeat(asking)
        if repeat is not None and not order.has_peers(sender):
            return repeat
        other = self._first(asking, self._is_ready) or self._first(asking, lambda position: True)
        if other is None and repeat is not None:
            return repeat
        return Selection(other or self._chooser.choose(request, cursor))

    def _first(self, asking: Asking, is_wanted: Callable[[int], bool]) -> Choice | None:
        """Return the first entry for the request that `is_wanted`, and for which it is not too late."""

        def accepts(position: int) -> bool:
            return is_wanted(position) and self._order.overtaken_by(position, asking.sender) is None

        return self._chooser.choose_first(asking.request, asking.cursor, accepts)

    def _is_ready(self, position: int) -> bool:
        return not self._matcher.missing_writes(position)

    # Polling

    @cached_property
    def _writing_transactions(self) -> set[int]:
        return {entry.transaction for entry in self._matcher.entries if entry.transaction and entry.required}

    def _repeat(self, asking: Asking) -> Selection | None:
        """Return the answer that the same read has had before, if a server could give it again."""
        request, cursor, sender = asking
        key = cursor.history, request.key()
        position = self._order.progress(sender).reads.get(key)
        if position is None and self._order.has_peers(sender):  # A peer may have taken its entries.
            position = self._last_reads.get(key)
            if position is not None and self._matcher.is_passed(position):
                return None
        if position is None or self._order.overtaken_by(position, sender) is not None:
            return None
        if self._matcher.entries[position].transaction in self._writing_transactions:
            return None
        # The test may have asked for the write in a way that no hook sees, such as an HTTP request.
        if sender is MAIN and self._matcher.is_passed(position):
            return None
        if self._repeating_since is not None and now() > self._repeating_since + LONGEST_WAIT:
            return None  # It polls for something that was never recorded.
        return Selection(Choice(position), is_repeat=True)

    # Waiting

    def _wait(self, asking: Asking, choice: Choice, is_over: Callable[[], bool]) -> Selection | None:
        """Wait for the writes before `choice`. Return `None` if the request must then be selected again."""
        position, sender = choice.position, asking.sender
        idle_seconds = 0.0

        def patience(others: list[Sender]) -> Patience:
            nonlocal idle_seconds
            limits = self._order.patience(position, sender, others)
            idle_seconds = limits.idle_seconds
            return limits

        started = now()
        outcome = self._waits.wait(position, sender, partial(self._has_changed, position), is_over, patience)
        _log.debug(
            "entry %d waited %.3f s for other senders' writes, with %.2f s of idle time allowed: %s",
            *(position + 1, now() - started, idle_seconds, outcome.value),
        )
        if outcome is WaitOutcome.CHANGED:
            return None
        if outcome is WaitOutcome.ABANDONED:
            return Selection(choice)
        is_blocked = outcome is WaitOutcome.BLOCKED
        waited_long = is_blocked or idle_seconds >= IDLE_FOR_A_MISSING_SENDER
        return self._without_the_writes(asking, choice, is_blocked=is_blocked, waited_long=waited_long)

    def _has_changed(self, position: int) -> bool:
        return self._matcher.used[position] or not self._matcher.misses_a_write(position)

    def _without_the_writes(
        self, asking: Asking, choice: Choice, *, is_blocked: bool, waited_long: bool
    ) -> Selection:
        """Decide for a request whose wait has been in vain."""
        position, sender, order = choice.position, asking.sender, self._order
        progress = order.progress(sender)
        is_poll = progress.last_read == (asking.cursor.history, asking.request.key())
        is_hopeless = waited_long and progress.repeats >= _MOST_REPEATS
        if is_poll and not is_hopeless and (repeat := self._repeat(asking)) is not None:
            progress.repeats += 1
            return repeat
        if waited_long:
            is_unclaimed = order.is_unclaimed(sender)
            other = self._first(asking, lambda position: self._is_ready(position) and is_unclaimed(position))
            if other is not None:
                return Selection(other)
        missing = self._matcher.missing_writes(position)
        for write in (order.own_write(position, missing, sender), order.joined_write(position, missing)):
            if write is not None:
                return Selection(conflict=write)
        if is_blocked and not order.has_peers(sender):
            return Selection(conflict=missing[0])
        order.note_early_reply(position, sender, waited_long=waited_long)
        return Selection(choice)

    def take(self, asking: Asking, selection: Selection) -> Entry:
        """Use up and return the entry of `selection`, and move the cursor of `asking` past it."""
        request, cursor, sender = asking
        assert selection.choice is not None
        position = selection.choice.position
        if selection.is_repeat:
            self._repeating_since = self._repeating_since or now()
            return self._matcher.entries[position]
        progress = self._order.progress(sender)
        progress.last_read, progress.repeats, self._repeating_since = None, 0, None
        if request.effect is Effect.READ and (sender is not MAIN or not self._order.has_one_sender):
            key = progress.last_read = cursor.history, request.key()
            progress.reads[key] = self._last_reads[key] = position
        entry = self._chooser.take(selection.choice, cursor)
        self._order.note_answer(position, sender)
        self._waits.note_answer()
        return entry
