"""Find the transactions that other sessions have open in one Postgres database, and end those in the way.

A transaction that has written is ended before a reset, since it could commit later. One that has only read is
ended only if it blocks the reset or a later test. Each one that is ended gets a report, for a warning.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import psycopg

from dbharness.families.postgres.reset.connection import ResetConnection
from dbharness.families.postgres.session import literal, open_session
from dbharness.servers.server import Server
from dbharness.threads import start_thread

T = TypeVar("T")

_OTHERS = "datid = {oid} AND pid <> {pid} AND usesysid IS NOT NULL"
# age() counts from the next transaction id, without taking it. It is read before the sessions are, so a
# transaction with an older id is either among them or has ended.
_ACTIVITY = f"""
SELECT age('3'::xid),
       (SELECT max((backend_xid IS NOT NULL)::int) FROM pg_stat_get_activity(NULL)
        WHERE {_OTHERS} AND (backend_xid IS NOT NULL OR state IS DISTINCT FROM 'idle')),
       (SELECT array_agg(gid) FROM pg_prepared_xact() WHERE dbid = {{oid}})
"""
# Writes that were rolled back to a savepoint leave a transaction id, but no lock. That is what an outer
# transaction looks like between tests if its driver put off BEGIN until the first of them.
_OPEN = rf"""
SELECT pid, virtualtransaction, left(query, 200), state_change::text,
       bool_or(locktype = 'relation' AND mode <> 'AccessShareLock' AND relkind IS DISTINCT FROM 'S'
               OR backend_xid IS NOT NULL AND query !~* '^\s*(rollback|release|savepoint|<insufficient)')
FROM pg_stat_get_activity(NULL) JOIN pg_locks USING (pid) LEFT JOIN pg_class c ON c.oid = relation
WHERE {_OTHERS} AND virtualtransaction !~ '/0$' GROUP BY 1, 2, 3, 4
"""
_END_BLOCKERS = """
SELECT pid, left(query, 200), pg_terminate_backend(pid) FROM pg_stat_activity
WHERE pid = ANY (pg_blocking_pids(%s)) AND datid = %s AND usesysid IS NOT NULL
"""
_END_IDLE_BLOCKERS = """
SELECT pid, state_change::text, left(query, 200), pg_terminate_backend(pid) FROM pg_stat_activity
WHERE pid = ANY (ARRAY(SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity))
  AND state ^@ 'idle in transaction' AND pid || ' ' || state_change = ANY (%s)
"""
_SHORT_LOCK_TIMEOUT, _LONG_LOCK_TIMEOUT = "SET lock_timeout = '100ms'", "SET lock_timeout = '10s'"
_GRACE = 0.2
"""Seconds for the server to notice that a client has just closed its connection."""
_EXIT_SECONDS = 5.0


@dataclass(frozen=True)
class PostgresTransaction:
    """Another session's open transaction."""

    pid: int
    identity: str
    last_statement: str
    last_used: str | None
    has_written: bool

    @property
    def idle_key(self) -> str:
        """A value that stays the same until the transaction's session is used."""
        return f"{self.pid} {self.last_used}"


@dataclass(frozen=True)
class ServerActivity:
    """A cheap summary of the server's writes, and of the other sessions in the database."""

    xid_count: int
    """A count that goes up by one for each transaction that writes anywhere on the server."""
    busy: bool
    """True if another session in the database is not idle."""
    writing: bool
    """True if an open or prepared transaction in the database has written."""
    prepared: list[str]
    """The names of the prepared transactions."""

    @classmethod
    def of(cls, row: tuple[Any, ...]) -> ServerActivity:
        """Make one from the row of `OpenTransactions.activity_query()`."""
        xid_count, others, prepared = row
        return cls(xid_count, others is not None, bool(others or prepared), prepared or [])


class OpenTransactions:
    """Finds and ends the transactions of the other sessions in one database."""

    def __init__(self, connection: ResetConnection, server: Server, ended: dict[object, str]) -> None:
        """Use `connection`, and add to `ended` a report of each transaction that has to be ended."""
        self._connection = connection
        self._server = server
        self._ended = ended
        self._pid = connection.session.info.backend_pid
        self._activity_query, self._open_query = (
            text.format(oid=connection.oid, pid=self._pid) for text in (_ACTIVITY, _OPEN)
        )
        connection.run(_SHORT_LOCK_TIMEOUT)

    def activity_query(self) -> str:
        """Return a statement whose row is the argument for `ServerActivity.of()`."""
        return self._connection.prepared(self._activity_query)

    def activity(self) -> ServerActivity:
        """Ask the server for its present activity."""
        return ServerActivity.of(self._connection.row(self.activity_query()))

    def open(self) -> list[PostgresTransaction]:
        """Return the transactions that other sessions have open."""
        rows = self._connection.run(self._connection.prepared(self._open_query))
        return [
            PostgresTransaction(pid, f"{pid} {local}", last, used, bool(wrote))
            for pid, local, last, used, wrote in rows
        ]

    def end_writers(self, activity: ServerActivity, spared: Collection[str]) -> list[PostgresTransaction]:
        """End the transactions that have written, apart from `spared`. Return those that are still open."""
        for name in activity.prepared:
            self._connection.run(f"ROLLBACK PREPARED {literal(name)}")
            self._ended[name] = f"the prepared transaction {name!r}"
        others = self.open() if activity.busy else []
        if writers := [each for each in others if each.has_written and each.identity not in spared]:
            writers = self._still_open_after(writers, _GRACE)
            self.report(writers)
            self._connection.run(*(f"SELECT pg_terminate_backend({each.pid})" for each in writers))
            self._still_open_after(writers, _EXIT_SECONDS)
            others = self.open()
        return others

    def report(self, transactions: list[PostgresTransaction]) -> None:
        """Add a report of each transaction to those of the ended ones."""
        for each in transactions:
            self._ended[each.pid] = _report(each.last_statement)

    def unblocked(self, work: Callable[[], T]) -> T:
        """Call `work`. If it has to wait for a lock, call it again and end the sessions that block it."""
        try:
            return work()
        except psycopg.errors.LockNotAvailable:
            with self._ending_blockers():
                return work()

    def _still_open_after(
        self, transactions: list[PostgresTransaction], seconds: float
    ) -> list[PostgresTransaction]:
        deadline = time.monotonic() + seconds
        while transactions and time.monotonic() < deadline:
            time.sleep(0.002)
            identities = {each.identity for each in transactions}
            transactions = [each for each in self.open() if each.identity in identities]
        return transactions

    @contextmanager
    def _ending_blockers(self) -> Iterator[None]:
        done = threading.Event()

        def watch() -> None:
            # The other sessions are the working thread's. If this fails, the work meets its lock timeout.
            with suppress(psycopg.Error), open_session(self._server) as session:
                while not done.wait(0.02):
                    for pid, last, _ in session.execute(_END_BLOCKERS, [self._pid, self._connection.oid]):
                        self._ended[pid] = _report(last)

        self._connection.run(_LONG_LOCK_TIMEOUT)
        watcher = start_thread("unblock", watch)
        try:
            yield
        finally:
            done.set()
            watcher.join()
            with suppress(psycopg.Error):
                self._connection.run(_SHORT_LOCK_TIMEOUT)


def end_idle_blockers(server: Server, idle_keys: Collection[str]) -> list[tuple[str, str]]:
    """End those of the idle transactions that another session waits for. Return their keys and reports."""
    with open_session(server) as session:
        rows = session.execute(_END_IDLE_BLOCKERS, [list(idle_keys)])
        return [(f"{pid} {used}", _report(last)) for pid, used, last, _ in rows]


def _report(last_statement: str) -> str:
    # Literals may be passwords, and the text ends up in a warning.
    shown = " ".join(last_statement.split("'")[0].split("$$")[0].split())
    return f"a Postgres transaction whose last statement began: {shown}"
