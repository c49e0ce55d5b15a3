"""Let an entry answer only while sessions and transactions are in the state that its answer depended on.

A cassette holds no rollbacks and no closes, and lets reads be dropped, because pools, caches and the garbage
collector vary all three from run to run. But each can change a later answer: a lock is still held, a snapshot
is older, a temporary table is gone. So an entry stores such consequences, under the key `state`.

A `StateTracker` keeps the model of one connection (`sessions.py`) up to date. Before each request it has the
state described (`state_facts.py`). A recording stores that description, and a replay compares it.
"""

from __future__ import annotations

import gc
import threading
import time
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from dbharness.cassette.matching import state_facts
from dbharness.cassette.matching.sessions import DatabaseActivity, Session, Transaction
from dbharness.cassette.matching.state_facts import CHANNELS, EXPLANATIONS, LEVEL, OTHERS, State
from dbharness.cassette.misses import messages
from dbharness.cassette.mode import CassetteMode
from dbharness.cassette.model import NOT_SQL, Effect, Entry, Reply, Request
from dbharness.senders.connections import sender_of_request
from dbharness.sql import isolation
from dbharness.sql.isolation import READ_COMMITTED, READ_UNCOMMITTED, SERIALIZABLE, Access
from dbharness.sql.lexer import family_of
from dbharness.sql.session_use import NO_ACCESS, SessionAccess, may_generate_id, session_access

if TYPE_CHECKING:
    from dbharness.cassette.cassette import Cassette

_DESCRIBING_OPS = frozenset({"describe", "prepare", "refused", "connection", "command"})
_DENIALS = ("f", "0", False, None)
"""The results with which a lock function says that it did nothing."""
_CLOSING_SECONDS = 0.25
"""How long a miss waits for other connections to finish closing."""

_databases: weakref.WeakKeyDictionary[Cassette, dict[tuple[str, int], DatabaseActivity]] = (
    weakref.WeakKeyDictionary()
)
_creating = threading.RLock()


class StateTracker:
    """The state of one connection in each cassette. Its recorder tells it of requests and transactions."""

    def __init__(self) -> None:
        self.has_closed: Callable[[], bool] = lambda: False
        """A proxy replaces this, since its thread may not yet have seen the client close the connection."""
        self.protocol_state: Callable[[Request], State] = lambda request: {}
        """A proxy replaces this to add state that only its protocol has."""
        self._sessions: weakref.WeakKeyDictionary[Cassette, Session] = weakref.WeakKeyDictionary()
        self._modes: str | None = None
        """How the open transaction began, or `None` if none is open."""
        self._level = ""
        """The open transaction's isolation level, once that is fixed."""
        self._next_level = ""
        """The level that MySQL's SET TRANSACTION has chosen for the next transaction."""

    # What happens without an entry

    def begin(self, modes: str) -> None:
        """Note that a transaction has begun with these `modes`."""
        self._modes = modes

    def note_mysql_begin(self, cassette: Cassette, label: str, settings: str, *, snapshot: bool) -> None:
        """Note what MySQL's BEGIN does at once: it releases table locks, and fixes the isolation level.

        `cassette` is the current one, `label` is the database, and `settings` are the session's. `snapshot`
        is true for WITH CONSISTENT SNAPSHOT.
        """
        self._level = self._next_level or isolation.level_in(settings) or isolation.default_level("mysql")
        self._next_level = ""
        with cassette.lock:
            database = _database(cassette, label)
            session = self._session(cassette, database)
            session.table_locks = None
            if snapshot:
                session.transaction_on(database).take_snapshot()

    def end(self) -> None:
        """Note that the open transaction has ended."""
        self._modes, self._level = None, ""
        for session in list(self._sessions.values()):
            session.end_transaction()

    def close(self) -> None:
        """Note that the connection has been closed or reset, and so holds nothing."""
        for session in list(self._sessions.values()):
            session.has_closed = lambda: True
        self._sessions.clear()

    def release_named_locks(self) -> None:
        """Note that the connection has released its advisory locks."""
        for session in list(self._sessions.values()):
            session.release_named_locks()

    def forget_next_level(self) -> None:
        """Note that the isolation level which was set for the next transaction no longer applies."""
        self._next_level = ""

    def note_partial_rollback(self) -> None:
        """Note a rollback to a savepoint."""
        for session in list(self._sessions.values()):
            for transaction in session.transactions.values():
                transaction.releases += 1

    def note_listen(self, cassette: Cassette, label: str, channel: str) -> None:
        """Note a LISTEN for `channel` on the database `label`, while `cassette` is current."""
        _database(cassette, label).channels.add(channel)

    # Requests

    def describe(self, cassette: Cassette, request: Request) -> State:
        """Return the state on which the answer to `request` may depend. `cassette` is the current one."""
        state = self.protocol_state(request)
        if _is_tracked(request):
            level = self._level_of(request)
            if request.effect is not Effect.COMMIT and level != self._stated_level(request):
                state[LEVEL] = [level]
            with cassette.lock:
                database = _database(cassette, request.database)
                session = self._session(cassette, database)
                state |= state_facts.describe(session, database, request, level, _use_by(request, session))
        return {key: facts for key, facts in sorted(state.items()) if facts}

    def note(self, cassette: Cassette, request: Request, reply: Reply) -> None:
        """Note that `request` has had `reply` in `cassette`."""
        if not _is_tracked(request):
            return
        level, failed = self._level_of(request), _has_error(reply)
        with cassette.lock:
            database = _database(cassette, request.database)
            session = self._session(cassette, database)
            if request.effect is not Effect.READ:
                database.writes += 1
            if self._modes is not None:
                _note_in_transaction(session.transaction_on(database), request, level, failed=failed)
            if not failed:
                self._note_level(request, level)
                self._note_in_session(session, database, request, reply)

    def allows(self, cassette: Cassette, request: Request, entry: Entry, state: State) -> bool:
        """Return whether the stored `entry` may answer `request` in `state`, which `describe` gave.

        If it may not, raise the miss, unless `cassette` may be extended. The caller must not hold its lock.
        """
        if state == entry.state:
            return True
        key = self._difference(cassette, request, entry, state)
        if key is None or not cassette.checks_state_of(entry):
            return True
        if key in (OTHERS, CHANNELS) and not cassette.failures:
            for _ in wait_for_closes():
                state = self.describe(cassette, request)
                if (key := self._difference(cassette, request, entry, state)) is None:
                    return True
        if cassette.mode is CassetteMode.EXTEND:
            return False
        rows = [("recorded", _shown(entry.state, key)), ("now", _shown(state, key))]
        hint = EXPLANATIONS.get(key, "The cassette has state that this version does not know.")
        raise messages.other_state(cassette.spec, entry.request, rows, f"{hint}\n")

    def _difference(self, cassette: Cassette, request: Request, entry: Entry, state: State) -> str | None:
        """Return the key of a difference between `state` and the entry's that could change the answer."""
        for key in sorted({*state, *entry.state}):
            now, recorded = state.get(key, []), entry.state.get(key, [])
            if key == CHANNELS:
                # A listener that an earlier test left on a pooled connection is not this test's doing.
                own = _database(cassette, request.database).channels.intersection(now)
                differs = not own.issubset(recorded)
            elif key == OTHERS and not self._may_show_other_work(request, entry):
                # The statement succeeded beside that work, so it also succeeds beside less of it.
                differs = not Counter(now) <= Counter(recorded)
            else:
                differs = now != recorded
            if differs:
                return key
        return None

    def _may_show_other_work(self, request: Request, entry: Entry) -> bool:
        """Return whether the open work of other connections may have affected the recorded reply."""
        if self._level_of(request) in (READ_UNCOMMITTED, SERIALIZABLE):
            return True
        return _has_error(entry.reply) or isolation.sees_locks(request.text)

    def _session(self, cassette: Cassette, database: DatabaseActivity) -> Session:
        if (session := self._sessions.get(cassette)) is None:
            session = self._sessions[cassette] = Session(self.has_closed)
        if session not in database.sessions:
            database.sessions.add(session)
        return session

    def _stated_level(self, request: Request) -> str:
        """Return the isolation level that follows from the transaction's modes and the session's settings."""
        family = family_of(request.dialect)
        level = isolation.level_in(self._modes or "") or isolation.level_in(request.context)
        if family == "postgres" and level == READ_UNCOMMITTED:
            return READ_COMMITTED
        return level or isolation.default_level(family)

    def _level_of(self, request: Request) -> str:
        return self._level or self._next_level or self._stated_level(request)

    def _note_level(self, request: Request, level: str) -> None:
        """Follow a successful request that ran at `level`.

        SET TRANSACTION is for the open transaction, but in MySQL for the next one. There, a transaction
        without a BEGIN starts when it first uses a table.
        """
        chosen = isolation.level_in(request.text) if isolation.sets_up_transaction(request.text) else ""
        if family_of(request.dialect) != "mysql":
            if self._modes is not None and request.dialect != NOT_SQL:
                self._level = chosen or level
        elif chosen:
            self._next_level = chosen
        elif not self._level and _uses_a_table(request):
            self._next_level = ""
            if self._modes is not None:
                self._level = level

    def _note_in_session(
        self, session: Session, database: DatabaseActivity, request: Request, reply: Reply
    ) -> None:
        if request.effect is Effect.COMMIT:
            session.committed_tables = None
        elif request.effect is Effect.WRITE and (request.dialect == NOT_SQL or may_generate_id(request.text)):
            session.last_insert = database.now()
        if (use := _use_by(request, session)) is NO_ACCESS:
            return
        can_roll_back = self._modes is not None and family_of(request.dialect) != "mysql"
        if can_roll_back and session.committed_tables is None:
            session.committed_tables = dict(session.tables)
        row = next((line for line in reply.lines if isinstance(line, list)), [])
        session.apply(use, database.now(), granted=not any(cell in _DENIALS for cell in row))


def wait_for_closes() -> Iterator[None]:
    """Yield again and again for a moment, while connections that are no longer in use finish closing.

    An event loop closes a socket a little later than it is asked to, and an abandoned connection closes only
    when it is collected. Both may have happened sooner in the recording.
    """
    gc.collect()
    deadline = time.monotonic() + _CLOSING_SECONDS
    yield
    while time.monotonic() < deadline:
        time.sleep(0.01)
        yield


def _database(cassette: Cassette, label: str) -> DatabaseActivity:
    """Return what the request's sender has done to the database `label`.

    Each sender has its own account, since the order between the senders' requests is partly chance.
    """
    key = label, sender_of_request().serial
    if (found := _databases.get(cassette, {}).get(key)) is not None:
        return found
    with _creating:
        return _databases.setdefault(cassette, {}).setdefault(key, DatabaseActivity())


def _shown(state: State, key: str) -> str:
    return f"{key}: {'; '.join(state.get(key, ['none'])[:3])}"


def _is_tracked(request: Request) -> bool:
    """Redis holds no locks and no snapshots between commands. Describing a statement does not run it."""
    return request.track != "redis" and not (request.effect is Effect.READ and request.op in _DESCRIBING_OPS)


def _has_error(reply: Reply) -> bool:
    return any(isinstance(line, dict) and "error" in line for line in reply.lines[-3:])


def _uses_a_table(request: Request) -> bool:
    return request.effect is not Effect.READ or isolation.takes_snapshot(request.text, "mysql", is_read=True)


def _use_by(request: Request, session: Session) -> SessionAccess:
    if request.dialect == NOT_SQL:
        return NO_ACCESS
    return session_access(request.text, request.dialect, session.tables)


def _note_in_transaction(transaction: Transaction, request: Request, level: str, *, failed: bool) -> None:
    is_read = request.effect is Effect.READ
    if not is_read:
        transaction.note_write(isolation.access_of_write(request.text))
    else:
        transaction.reads.append(transaction.database.now())
        if level == SERIALIZABLE:
            transaction.read_access = Access.WRITE
        if failed:
            transaction.releases += 1
    if transaction.has_queried or failed:
        return
    if isolation.takes_snapshot(request.text, family_of(request.dialect), is_read=is_read):
        transaction.has_queried = True
        if level not in (READ_UNCOMMITTED, READ_COMMITTED):
            transaction.take_snapshot()
