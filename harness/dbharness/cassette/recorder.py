"""Record or replay the requests of one connection.

A connection outlives tests, so each request goes to the cassette that is current when it is sent. The caller
describes a request and gives a callable that would run it on the real server. The recorder decides whether to
call it.

A callable that was skipped in replay may be called later, from any thread, when a request must go to the
server and the server first has to catch up. So it must hold all that it needs, open the real connection if
there is none, and use nothing but that connection. Callables run in the order in which they were given.
"""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from dbharness.cassette.cassette import Cassette, CassetteMode
from dbharness.cassette.manager import CassetteManager
from dbharness.cassette.matching.matcher import TransactionCursor
from dbharness.cassette.matching.selector import Asking
from dbharness.cassette.matching.session_state import SessionState
from dbharness.cassette.matching.state import StateTracker
from dbharness.cassette.misses import messages
from dbharness.cassette.model import ACCEPTED, NOT_SQL, Effect, Entry, Reply, Request
from dbharness.cassette.storage import files
from dbharness.cassette.store import Store as Store
from dbharness.cassette.volatile import clock
from dbharness.errors import CassetteMissError, HarnessError, NotReplayableError
from dbharness.senders.connections import sender_of_request
from dbharness.sql.savepoints import is_savepoint_or_rollback as is_savepoint_or_rollback

T = TypeVar("T")

_transactions = itertools.count(1)


class ConnectionRecorder:
    """The recorder of one connection to the database `store`. `cassettes` knows the current cassette."""

    def __init__(self, cassettes: CassetteManager, store: Store) -> None:
        self.cassettes = cassettes
        self.store = store
        """The caller replaces this when the connection selects another database."""
        self.trusted = True
        """This is false for a client that gave the wrong password. It gets replays, but never the server."""
        self.tracker = StateTracker()
        self._transaction = 0
        self._begin = ""
        self._missed_in: Cassette | None = None
        """The cassette that has had a miss while the present transaction was open."""
        self._cursors: weakref.WeakKeyDictionary[Cassette, TransactionCursor] = weakref.WeakKeyDictionary()
        self._session_states: weakref.WeakKeyDictionary[Cassette, SessionState] = weakref.WeakKeyDictionary()

    @property
    def mode(self) -> CassetteMode:
        """The mode of the current cassette."""
        return self.cassettes.current.mode

    @property
    def is_synced(self) -> bool:
        """Whether requests reach the server now."""
        cassette = self.cassettes.current
        return cassette.mode.needs_server or self.store.label in cassette.synced_stores

    def begin(self, how: str = "") -> None:
        """Note that a transaction is open. `how` is what sets it apart, such as its isolation level."""
        if not self._transaction:
            self._transaction, self._begin = next(_transactions), how
            self.tracker.begin(how)

    def end(self) -> None:
        """Note that the open transaction has ended."""
        self._transaction, self._begin = 0, ""
        self._missed_in = None
        self._cursors.clear()
        self.tracker.end()

    @property
    def in_transaction(self) -> bool:
        """Whether `begin` has been called since the last `end`."""
        return bool(self._transaction)

    @property
    def left_open(self) -> bool:
        """Whether an earlier test had a miss in the open transaction, and so may not have ended it."""
        return self._missed_in is not None and self._missed_in is not self.cassettes.current

    @property
    def has_entries(self) -> bool:
        """Whether the open transaction has an entry in the current cassette.

        If it has none, the caller ends it through `run_unrecorded`.
        """
        return self.cassettes.current in self._cursors

    def run_unrecorded(self, live: Callable[[], T]) -> T | None:
        """Call `live`, which sends what is not stored, such as BEGIN. Return `None` if replay skips it."""
        cassette = self.cassettes.current
        if self.is_synced:
            return self._live(cassette, live)
        self._defer(cassette, live)
        return None

    def close(self, live: Callable[[], object]) -> None:
        """Have `live` close the real connection: now, and again after any catching up has reopened it."""
        self.tracker.close()
        live()
        if self.cassettes.current.is_behind(self.store.label):
            self.cassettes.current.defer(self.store.label, live)

    def refuse(self, reason: str) -> HarnessError:
        """Fail the test because of `reason`, something that cannot be replayed, and return the error.

        Do not call this when the mode is `LIVE`.
        """
        cassette = self.cassettes.current
        message = (
            f"{cassette.spec.title} cannot be replayed: {reason}. Mark it db_live to run it on a server."
        )
        return cassette.fail(NotReplayableError(message))

    def note_miss(self, miss: CassetteMissError) -> CassetteMissError:
        """Fail the test for `miss`, which a request of this connection has caused, and return it."""
        cassette = self.cassettes.current
        self.cassettes.on_miss(miss)
        cassette.fail(miss)
        if self._transaction:
            self._missed_in = cassette
        return miss

    def holds(self, request: Request, *, at_once: bool = False) -> bool:
        """Return whether `exchange` would now find `request`. No entry is used up, and no miss is noted.

        With `at_once`, an entry does not count while it has to wait for another sender's write.
        """
        cassette = self.cassettes.current
        if cassette.mode in (CassetteMode.LIVE, CassetteMode.RECORD):
            return False
        with cassette.lock:
            stored, _ = cassette.normalizer(self.cassettes).request(self._addressed(cassette, request))
            return cassette.would_answer(
                Asking(stored, self._cursor(cassette), sender_of_request()), at_once=at_once
            )

    def _addressed(self, cassette: Cassette, sent: Request) -> Request:
        """Return `sent` with the database, the dialect and the context that this connection gives it."""
        dialect = sent.dialect
        if dialect != NOT_SQL and cassette.spec.dialect:
            dialect = cassette.spec.dialect
        store, context = self.store, sent.context
        if store.account:
            context = f"as {store.account} {context}".rstrip()
        if sent.effect is not Effect.SHARED and cassette.mode is not CassetteMode.LIVE:
            context = "; ".join(filter(None, [context, self._session_state_on(cassette).context_for(sent)]))
        return Request(
            sent.track, sent.text, sent.effect, sent.params, sent.op, context, dialect, store.label
        )

    def _session_state_on(self, cassette: Cassette) -> SessionState:
        if (found := self._session_states.get(cassette)) is None:
            found = self._session_states[cassette] = SessionState()
        return found

    def _cursor(self, cassette: Cassette) -> TransactionCursor:
        if not self._transaction:
            return TransactionCursor()
        return self._cursors.get(cassette) or TransactionCursor(cassette.histories.start(self._begin))

    def exchange(self, request: Request, live: Callable[[], Reply], *, anywhere: bool = False) -> Reply:
        """Return the answer to `request`, from the cassette or from `live`, which runs it on the server.

        With `anywhere`, replay does not check the request's place among the others. A `HarnessError` from
        here has been noted, and fails the test.
        """
        cassettes, cassette = self.cassettes, self.cassettes.current
        request = self._addressed(cassette, request)
        try:
            if request.effect is Effect.SHARED:
                return self._shared_entry(cassette, request, live)
            cassette.used = True
            cassettes.on_request(request)
            if cassette.mode is CassetteMode.LIVE:
                return self._unrecorded(cassette, request, live)
            self._session_state_on(cassette).note(request)
            return self._play(cassette, request, live, anywhere)
        except CassetteMissError as miss:
            if self.cassettes.current is cassette:
                self.note_miss(miss)
            else:
                cassette.fail(miss)
            raise
        except HarnessError as error:
            cassette.fail(error)
            raise

    def _unrecorded(self, cassette: Cassette, sent: Request, live: Callable[[], Reply]) -> Reply:
        reply = self._live(cassette, live)
        # A live fixture, whose values a recording test may use.
        if cassette.keeps_pending_writes and self.cassettes.recording:
            with cassette.lock:
                normalizer = cassette.normalizer(self.cassettes)
                request, hidden = normalizer.request(sent)
                normalizer.secret_map.name(hidden)
                normalizer.publish(request, reply)
        return reply

    def _play(self, cassette: Cassette, sent: Request, live: Callable[[], Reply], anywhere: bool) -> Reply:
        cassettes, mode = self.cassettes, cassette.mode
        normalizer = cassette.normalizer(cassettes)
        sender, arrived = sender_of_request(), clock.elapsed()
        with cassette.lock:
            request, hidden = normalizer.request(sent)
            if self.left_open and mode is CassetteMode.REPLAY:
                self._end_if_recorded_outside(cassette, request)
            cursor = self._cursor(cassette)
            found = None
            if mode is not CassetteMode.RECORD:
                request = self._as_stored(cassette, Asking(request, cursor, sender))
                found = self._take(cassette, Asking(request, cursor, sender), anywhere)
            if found is not None:
                entry = found[0]
                normalizer.answered(entry, hidden)
                reply = normalizer.replayed(entry)
                if sent.effect is not entry.request.effect:  # In replay, ADBC does not classify its SQL.
                    sent = replace(sent, effect=entry.request.effect)
        state = self.tracker.describe(cassette, sent)
        if found is not None and not self.tracker.allows(cassette, sent, entry, state):
            found = None
        if found is None or mode is CassetteMode.VERIFY:
            reply = self._live(cassette, live)
        elif self.store.redo:
            self.run_unrecorded(live)
        with cassette.lock:
            if found is None:
                entry = normalizer.entry(request, hidden, reply, cursor)
                cursor.history, cursor.index = cassette.histories.after(cursor.history, entry), None
            elif mode is CassetteMode.VERIFY and (
                differences := normalizer.differences(entry, reply, cursor)
            ):
                cassette.fail(messages.drift(cassette.spec, request, differences))
            if mode in (CassetteMode.RECORD, CassetteMode.EXTEND):
                name, number, history = cassette.note_request(sender)
                placed = replace(
                    entry,
                    transaction=self._transaction,
                    begin=self._begin,
                    sender=name,
                    sent=arrived,
                    sender_started=sender.started,
                    number=number,
                    history=history,
                    in_teardown=cassette.in_teardown,
                    state=state,
                )
                cassette.add(placed, found[1] if found else None)
            if self._transaction:
                self._cursors[cassette] = cursor
                cursor.texts.append(request.text)
            normalizer.publish(request, reply)
            self.tracker.note(cassette, sent, reply)
        return reply

    def _as_stored(self, cassette: Cassette, asking: Asking) -> Request:
        """Format 1 may hold the application's own name for a database, where a statement now gets ours."""
        if cassette.stored_format() != 1:
            return asking.request
        plain = self.cassettes.names.with_application_names(asking.request)
        if plain == asking.request or cassette.would_answer(asking):
            return asking.request
        return plain if cassette.would_answer(Asking(plain, asking.cursor, asking.sender)) else asking.request

    def _end_if_recorded_outside(self, cassette: Cassette, request: Request) -> None:
        """End a transaction that a miss left open, if the cassette shows that it was over by now."""
        sender = sender_of_request()
        if cassette in self._cursors or cassette.would_answer(
            Asking(request, self._cursor(cassette), sender)
        ):
            return
        if cassette.would_answer(Asking(request, TransactionCursor(), sender)):
            self.end()

    def _take(self, cassette: Cassette, asking: Asking, anywhere: bool) -> tuple[Entry, int] | None:
        """Take the request's entry. A miss's message leaves out the secrets that a cassette would."""
        normalizer = cassette.normalizer(self.cassettes)
        token = messages.without_secrets.set(lambda it: normalizer.sweep([Entry(it, Reply())]).request(it))
        try:
            return cassette.take(asking, lambda: self.cassettes.current is not cassette, anywhere=anywhere)
        finally:
            messages.without_secrets.reset(token)

    def _shared_entry(self, cassette: Cassette, sent: Request, live: Callable[[], Reply]) -> Reply:
        cassettes = self.cassettes
        request, hidden = cassettes.secrets.request(cassettes.names.request(sent))
        if not self.is_synced:
            stored = cassettes.shared_entries.find(request)
            if stored is not None:
                self._defer(cassette, live)
                return cassettes.names.replayed(request, stored)
            if cassette.mode is CassetteMode.REPLAY:
                if request.op == ACCEPTED:
                    raise messages.not_accepted(cassette.spec, request)
                if cassette.spec.path is not None and files.exists(cassette.spec.path):
                    raise messages.no_shared_entry(cassette.spec, request)
                raise messages.no_cassette(cassette.spec, request)
        reply = self._live(cassette, live)
        again = cassettes.mode == "all" or (
            cassettes.mode == "update" and cassette.mode is CassetteMode.RECORD
        )
        if cassettes.recording and cassettes.shared_entries.wants(request, again=again):
            with cassette.lock:
                cassettes.shared_entries.save(
                    request, *cassette.normalizer(cassettes).shared_entry(request, hidden, reply)
                )
        return reply

    def _live(self, cassette: Cassette, live: Callable[[], T]) -> T:
        try:
            if not self.trusted:
                raise HarnessError("This connection gave the wrong password, so it cannot reach the server.")
            self.store.ensure_ready()
            if not self.is_synced:
                cassette.catch_up(self.store.label)
            return live()
        except HarnessError as error:
            cassette.fail(error)
            raise

    def _defer(self, cassette: Cassette, live: Callable[[], object]) -> None:
        if self.store.redo and self.trusted and cassette.keeps_pending_writes:
            cassette.defer(self.store.label, live)
