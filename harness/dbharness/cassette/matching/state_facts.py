"""Describe the state of sessions and transactions that can affect one request's answer.

The description is a few lists of short phrases, which are stored with the request's entry. It leaves out
whatever cannot matter to that request, so that most entries have none, and so that a pool may lend any of its
connections. `sessions.py` has the model that these functions read.
"""

from __future__ import annotations

from dbharness.cassette.matching.sessions import DatabaseActivity, Session
from dbharness.cassette.model import Effect, Request
from dbharness.sql import isolation
from dbharness.sql.isolation import READ_UNCOMMITTED, SERIALIZABLE, Access
from dbharness.sql.session_use import NO_ACCESS, SessionAccess

State = dict[str, list[str]]

# Cassettes store these keys, and the phrases under them. If one changes, the cassettes that hold it miss.
OTHERS, SNAPSHOT, TRANSACTION, SESSION, LEVEL = "others", "snapshot", "transaction", "session", "isolation"
CHANNELS, OVERRIDDEN, AUTOCOMMIT, WATCHES = "channels", "overridden", "autocommit", "watches"

EXPLANATIONS = {
    OTHERS: "Other connections have other work open, and may hold locks. Look for a rollback or a close that "
    "was dropped, added or moved.",
    SNAPSHOT: "Its transaction's snapshot has another age. Look for a rollback, or a transaction's first "
    "read, that was dropped, added or moved.",
    TRANSACTION: "It belongs to another transaction, or its transaction has made other reads.",
    SESSION: "Its connection has other temporary tables, variables, locks or generated ids. Look for a "
    "DISCARD, a close, or a statement that moved to another connection.",
    LEVEL: "Its transaction has another isolation level.",
    CHANNELS: "A connection listens on a new channel, whose notifications the cassette does not hold.",
    OVERRIDDEN: "A SET or a RESET after a SET LOCAL of the same setting was dropped, added or moved.",
    AUTOCOMMIT: "Its connection has another autocommit setting.",
    WATCHES: "Its connection watches other keys.",
}
"""What a miss says about a difference under each key."""


def describe(
    session: Session, database: DatabaseActivity, request: Request, level: str, use: SessionAccess
) -> State:
    """Return the state for `request`, which `session` is about to send to `database`.

    It runs at the isolation `level`, and `use` is what it takes from its session. Some lists may be empty.
    """
    return {
        SESSION: _of_session(session, database, use),
        SNAPSHOT: _of_snapshot(session, database),
        TRANSACTION: _of_transaction(session, database, request, level),
        OTHERS: _of_others(session, database, request, level, use),
    }


def _of_session(session: Session, database: DatabaseActivity, use: SessionAccess) -> list[str]:
    facts, ago = [], database.ago
    if session.table_locks is not None:
        facts.append(f"locked tables {ago(session.table_locks)}")
    if use is NO_ACCESS:
        return facts
    for name in sorted(use.tables.intersection(session.tables)):
        facts.append(f"created a table {ago(session.tables[name])}")
    for name in sorted(use.variables.intersection(session.variables)):
        facts.append(f"set a variable {ago(session.variables[name])}")
    if use.asks_for_last_id and session.last_insert is not None:
        facts.append(f"inserted {ago(session.last_insert)}")
    if use.uses_named_locks:
        facts += [f"used a named lock {ago(moment)}" for moment in session.lock_statements]
    return facts


def _of_snapshot(session: Session, database: DatabaseActivity) -> list[str]:
    transaction = session.transactions.get(database)
    if transaction is None or not transaction.unseen_writes:
        return []
    return [f"taken before {transaction.unseen_writes} write(s) of others"]


def _of_transaction(session: Session, database: DatabaseActivity, request: Request, level: str) -> list[str]:
    """Return what sets the sender's transaction apart from others that have made the same writes."""
    transaction = session.transactions.get(database)
    if transaction is None:
        return []
    facts = []
    if transaction.has_queried and isolation.sets_up_transaction(request.text):
        facts.append("has run a query")
    first = transaction.first_write
    if first is not None and database.writes - first.writes >= transaction.writes:
        facts.append(f"first wrote {database.ago(first)}")  # Others have written since then.
    if level == SERIALIZABLE and (transaction.unseen_writes or _has_other_transactions(session, database)):
        # The reads decide whether the transactions can be serialized.
        facts += [f"read {database.ago(moment)}" for moment in transaction.reads]
    return facts


def _has_other_transactions(session: Session, database: DatabaseActivity) -> bool:
    others = (other for other in database.sessions if other is not session)
    return any(database in other.transactions and not other.has_closed() for other in others)


def _of_others(
    session: Session, database: DatabaseActivity, request: Request, level: str, use: SessionAccess
) -> list[str]:
    """Return the open work of other connections that can block `request`, or that it can see."""
    if len(database.sessions) == 1:
        return []
    facts, access = [], _access_of(request, level)
    for other in database.sessions:
        if other is not session:
            work = other.work_that_affects(database, access, named_locks=use.uses_named_locks)
            if work and not other.has_closed():
                facts += work
    return sorted(facts)


def _access_of(request: Request, level: str) -> Access:
    if request.effect is not Effect.READ:
        return isolation.access_of_write(request.text)
    if level in (READ_UNCOMMITTED, SERIALIZABLE) or isolation.sees_locks(request.text):
        return Access.WRITE  # Such a read sees, or waits for, the uncommitted writes of others.
    return Access.READ
