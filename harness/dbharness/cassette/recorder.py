"""One connection's way to the cassettes.

A line outlives tests: each request goes to the tape that is playing when it is sent. The caller describes a
request and gives a callable that would run it on the real server; the line decides whether to call it.

A callable that was passed over in replay may be called later, from any thread, when a request must go live
and the server first has to catch up. So it must hold all that it needs, open the real connection if there is
none, and touch nothing but that connection. Callables run in the order in which they were given.
"""

from __future__ import annotations

import itertools
import re
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from dbharness.cassette.cassette import Role, Tape
from dbharness.cassette.manager import Deck
from dbharness.cassette.matching.matcher import Spot
from dbharness.cassette.matching.session_state import Belongings
from dbharness.cassette.misses import messages
from dbharness.cassette.model import NOT_SQL, Effect, Entry, Reply, Request
from dbharness.cassette.storage import files
from dbharness.cassette.store import Store as Store
from dbharness.errors import CassetteMissError, HarnessError, NotReplayableError

T = TypeVar("T")

_transactions = itertools.count(1)
_SAVEPOINT_OR_ROLLBACK = re.compile(r"\s*(?:savepoint|release|rollback|abort)\b[^;]*;?\s*", re.IGNORECASE)


def is_savepoint_or_rollback(sql: str) -> bool:
    """Whether the statement sets or releases a savepoint, or rolls back.

    A miss of such a statement fails the test, but the client is told that it succeeded. Otherwise a
    framework would take the connection for broken, and later tests would fail with it.
    """
    return _SAVEPOINT_OR_ROLLBACK.fullmatch(sql) is not None


class Line:
    def __init__(self, deck: Deck, store: Store) -> None:
        self.deck = deck
        self.store = store
        """May be replaced when the connection selects another database."""
        self.trusted = True
        """Set to False for a client that gave the wrong password: it is replayed to, but never goes live."""
        self._transaction = 0
        self._begin = ""
        self._missed_in: Tape | None = None
        """The tape that has had a miss while the present transaction was open."""
        self._spots: weakref.WeakKeyDictionary[Tape, Spot] = weakref.WeakKeyDictionary()
        self._belongings: weakref.WeakKeyDictionary[Tape, Belongings] = weakref.WeakKeyDictionary()

    @property
    def role(self) -> Role:
        return self.deck.tape.role

    @property
    def in_step(self) -> bool:
        """Whether requests reach the server now."""
        tape = self.deck.tape
        return tape.role.needs_server or self.store.label in tape.in_step

    def begin(self, how: str = "") -> None:
        """A transaction is open, until `end`. `how` is what sets it apart, such as its isolation level."""
        if not self._transaction:
            self._transaction, self._begin = next(_transactions), how

    def end(self) -> None:
        self._transaction, self._begin = 0, ""
        self._missed_in = None
        self._spots.clear()

    @property
    def in_transaction(self) -> bool:
        return bool(self._transaction)

    @property
    def left_open(self) -> bool:
        """Whether an earlier test had a miss in the open transaction, and so may not have ended it."""
        return self._missed_in is not None and self._missed_in is not self.deck.tape

    @property
    def has_entries(self) -> bool:
        """Whether the open transaction has anything on the playing tape. If not, it ends `aside`."""
        return self.deck.tape in self._spots

    def aside(self, live: Callable[[], T]) -> T | None:
        """Run bookkeeping that is not stored, such as BEGIN or ROLLBACK. `None` if it was passed over."""
        tape = self.deck.tape
        if self.in_step:
            return self._live(tape, live)
        self._defer(tape, live)
        return None

    def close(self, live: Callable[[], object]) -> None:
        """Have `live` close the real connection: now, and again after any catching up has reopened it."""
        live()
        if self.deck.tape.is_behind(self.store.label):
            self.deck.tape.defer(self.store.label, live)

    def refuse(self, reason: str) -> HarnessError:
        """Fail the test for something that cannot be replayed. Not for use when the role is `LIVE`."""
        tape = self.deck.tape
        message = f"{tape.label.title} cannot be replayed: {reason}. Mark it db_live to run it on a server."
        return tape.fail(NotReplayableError(message))

    def note_miss(self, miss: CassetteMissError) -> CassetteMissError:
        """Fail the test for a miss of this connection's request."""
        tape = self.deck.tape
        self.deck.on_miss(miss)
        tape.fail(miss)
        if self._transaction:
            self._missed_in = tape
        return miss

    def holds(self, request: Request) -> bool:
        """Whether `exchange` would now find the request on the tape. It takes nothing, and notes no miss."""
        tape = self.deck.tape
        if tape.role in (Role.LIVE, Role.RECORD):
            return False
        with tape.lock:
            stored, _ = tape.transcript(self.deck).request(self._addressed(tape, request))
            return tape.choose(stored, self._spot(tape), bool(self.deck.in_flight))[0] is not None

    def _addressed(self, tape: Tape, sent: Request) -> Request:
        dialect = sent.dialect if sent.dialect == NOT_SQL else tape.label.dialect or sent.dialect
        store, context = self.store, sent.context
        if store.account:
            context = f"as {store.account} {context}".rstrip()
        if sent.effect is not Effect.CHATTER and tape.role is not Role.LIVE:
            context = "; ".join(filter(None, [context, self._belongings_on(tape).remark(sent)]))
        return Request(
            sent.track, sent.text, sent.effect, sent.params, sent.op, context, dialect, store.label
        )

    def _belongings_on(self, tape: Tape) -> Belongings:
        if (found := self._belongings.get(tape)) is None:
            found = self._belongings[tape] = Belongings()
        return found

    def _spot(self, tape: Tape) -> Spot:
        if not self._transaction:
            return Spot()
        return self._spots.get(tape) or Spot(tape.places.start(self._begin))

    def exchange(self, request: Request, live: Callable[[], Reply]) -> Reply:
        """The answer to `request`. A `HarnessError` from here has been noted, and fails the test."""
        deck, tape = self.deck, self.deck.tape
        request = self._addressed(tape, request)
        try:
            if request.effect is Effect.CHATTER:
                return self._chatter(tape, request, live)
            tape.used = True
            deck.on_request(request)
            if tape.role is Role.LIVE:
                return self._unrecorded(tape, request, live)
            self._belongings_on(tape).note(request)
            overlaps = deck.overlaps
            deck.overlaps += bool(deck.in_flight)
            deck.in_flight.add(self)
            try:
                return self._play(tape, request, live, overlaps)
            finally:
                deck.in_flight.discard(self)
        except CassetteMissError as miss:
            if self.deck.tape is tape:
                self.note_miss(miss)
            else:
                tape.fail(miss)
            raise
        except HarnessError as error:
            tape.fail(error)
            raise

    def _unrecorded(self, tape: Tape, sent: Request, live: Callable[[], Reply]) -> Reply:
        reply = self._live(tape, live)
        # A live fixture, whose values a recording test may use.
        if tape.keeps_journal and self.deck.recording:
            with tape.lock:
                transcript = tape.transcript(self.deck)
                request, hidden = transcript.request(sent)
                transcript.vault.name(hidden)
                transcript.publish(request, reply)
        return reply

    def _play(self, tape: Tape, sent: Request, live: Callable[[], Reply], overlaps: int) -> Reply:
        deck, role = self.deck, tape.role
        transcript = tape.transcript(deck)
        with tape.lock:
            request, hidden = transcript.request(sent)
            if self.left_open and role is Role.REPLAY:
                self._end_if_recorded_outside(tape, request)
            spot = self._spot(tape)
            found = None if role is Role.RECORD else self._take(tape, request, spot, deck.overlaps > overlaps)
            if found is not None:
                entry = found[0]
                transcript.answered(entry, hidden)
                reply = transcript.replayed(entry)
        loose = role in (Role.RECORD, Role.EXTEND) and tape.concurrent()
        if found is None or role is Role.VERIFY:
            reply = self._live(tape, live)
        elif self.store.redo:
            self.aside(live)
        with tape.lock:
            if found is None:
                entry = transcript.entry(request, hidden, reply, spot)
                spot.place, spot.index = tape.places.after(spot.place, entry), None
            elif role is Role.VERIFY and (differences := transcript.differences(entry, reply, spot)):
                tape.fail(messages.drift(tape.label, request, differences))
            if role in (Role.RECORD, Role.EXTEND):
                loose = loose or deck.overlaps > overlaps
                placed = replace(
                    entry, transaction=self._transaction, begin=self._begin, loose=loose, late=tape.late
                )
                tape.add(placed, found[1] if found else None)
            if self._transaction:
                self._spots[tape] = spot
                spot.texts.append(request.text)
            transcript.publish(request, reply)
        return reply

    def _end_if_recorded_outside(self, tape: Tape, request: Request) -> None:
        """End a transaction that a miss left open, if the cassette shows that it was over by now."""
        if tape in self._spots or tape.choose(request, self._spot(tape), False)[0] is not None:
            return
        if tape.choose(request, Spot(), False)[0] is not None:
            self.end()

    def _take(self, tape: Tape, request: Request, spot: Spot, overlapping: bool) -> tuple[Entry, int] | None:
        """Take the request's entry. A miss's message leaves out the secrets that a cassette would."""
        transcript = tape.transcript(self.deck)
        token = messages.without_secrets.set(lambda it: transcript.sweep([Entry(it, Reply())]).request(it))
        try:
            return tape.take(request, spot, overlapping)
        finally:
            messages.without_secrets.reset(token)

    def _chatter(self, tape: Tape, sent: Request, live: Callable[[], Reply]) -> Reply:
        deck = self.deck
        request, hidden = deck.secrets.request(deck.names.request(sent))
        if not self.in_step:
            stored = deck.chatter.find(request)
            if stored is not None:
                self._defer(tape, live)
                return deck.names.replayed(request, stored)
            if tape.role is Role.REPLAY:
                recorded = tape.label.path is not None and files.exists(tape.label.path)
                raise (messages.no_chatter if recorded else messages.no_cassette)(tape.label, request)
        reply = self._live(tape, live)
        if deck.recording and deck.chatter.wants(request, again=deck.mode == "all"):
            with tape.lock:
                deck.chatter.save(request, *tape.transcript(deck).chatter(request, hidden, reply))
        return reply

    def _live(self, tape: Tape, live: Callable[[], T]) -> T:
        try:
            if not self.trusted:
                raise HarnessError("This connection gave the wrong password, so it cannot reach the server.")
            self.store.touch()
            if not self.in_step:
                tape.catch_up(self.store.label)
            return live()
        except HarnessError as error:
            tape.fail(error)
            raise

    def _defer(self, tape: Tape, live: Callable[[], object]) -> None:
        if self.store.redo and self.trusted and tape.keeps_journal:
            tape.defer(self.store.label, live)
