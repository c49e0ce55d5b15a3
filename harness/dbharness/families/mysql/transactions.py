"""Find and end the transactions and locks that other sessions left on one of the harness's MySQL databases.

Only a session that has this database selected is ever ended. Transactions are read from InnoDB's status text,
because `information_schema.innodb_trx` is a cache that is not refreshed while anyone keeps reading it.
"""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable, Collection
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

import pymysql

from dbharness.errors import ServerError
from dbharness.families.mysql import clients
from dbharness.families.mysql.session import MysqlAdminSession, Row, code, is_blocked, literal, quote
from dbharness.servers.server import Server

T = TypeVar("T")
IdleKey = tuple[int, str]
"""An idle session's id, and the number of its last statement."""

_HEADER = re.compile(r"(\S+), ACTIVE (?:\(PREPARED\) )?(\d+) sec")
_THREAD = re.compile(r"^(?:MySQL|MariaDB) thread id (\d+),", re.MULTILINE)
_ROW_LOCKS = re.compile(r" [1-9]\d* row lock")
_NO_PRIVILEGE, _NO_SUCH_THREAD, _TABLE_DENIED = 1227, 1094, 1142
GRACE = 0.02
"""Seconds for a close or commit that is already on its way."""
_ROLLBACK_SECONDS = 30
_OUTSIDER_TRIES = 3


@dataclass(frozen=True)
class MysqlTransaction:
    """Another session's open transaction."""

    connection: int
    id: str | None
    """The transaction's id, which InnoDB assigns at its first write."""
    began: float
    """When it began, by this process's monotonic clock and to about a second."""
    wrote: bool
    locked_rows: bool = False

    @property
    def holds_rows(self) -> bool:
        """Whether it has written or locked rows."""
        return self.wrote or self.locked_rows

    def continues(self, earlier: MysqlTransaction) -> bool:
        """Return whether this is the same transaction as `earlier`, which was seen before."""
        if self.connection != earlier.connection:
            return False
        if earlier.id:
            return self.id == earlier.id
        return self.began < earlier.began + 1.5

    def __str__(self) -> str:
        what = "uncommitted writes" if self.wrote else "locks or an old snapshot"
        return f"an open transaction with {what} (MySQL connection {self.connection})"


def connections(session: MysqlAdminSession, database: str) -> list[int]:
    """Return the ids of the other sessions on the database, the most recently active first."""
    idle = "time_ms" if session.is_mariadb else "time"
    rows = session.rows(
        f"SELECT id FROM information_schema.processlist WHERE id <> CONNECTION_ID() AND "
        f"db = {literal(database)} AND (@@lower_case_table_names OR CAST(db AS BINARY) = "
        f"{literal(database.encode())}) ORDER BY command = 'Sleep', {idle}, id DESC"
    )
    return [int(row[0]) for row in rows]


def open_on(session: MysqlAdminSession, database: str) -> list[MysqlTransaction]:
    """Return the open transactions of the sessions on the database."""
    return open_and_oldest_age(session, database)[0]


def open_and_oldest_age(
    session: MysqlAdminSession, database: str
) -> tuple[list[MysqlTransaction], int | None]:
    """Return the database's open transactions, and the age in seconds of the server's oldest, if known."""
    found = parse_status(status := _status(session))
    if not session.is_mariadb:
        listed = {one.connection for one in found}
        found += [one for one in _from_performance_schema(session) if one.connection not in listed]
    ours = connections(session, database) if found else []
    oldest = max((math.ceil(time.monotonic() - one.began) for one in found), default=0)
    return [one for one in found if one.connection in ours], oldest if status else None


def _from_performance_schema(session: MysqlAdminSession) -> list[MysqlTransaction]:
    """Return the open transactions, with those that have only read, which MySQL's status text omits."""
    rows = _if_allowed(
        session,
        "SELECT processlist_id, timer_wait, 0 /*!80000 OR thread_id IN "
        "(SELECT thread_id FROM performance_schema.data_locks WHERE lock_type = 'RECORD') */ "
        "FROM performance_schema.events_transactions_current "
        "JOIN performance_schema.threads USING (thread_id) "
        "WHERE state = 'ACTIVE' AND autocommit = 'NO' AND processlist_id IS NOT NULL",
    )
    return [
        MysqlTransaction(int(number), None, time.monotonic() - int(age or 0) / 1e12, False, locked == "1")
        for number, age, locked in rows
    ]


def _if_allowed(session: MysqlAdminSession, query: str) -> tuple[Row, ...]:
    try:
        return session.rows(query)
    except pymysql.Error as error:
        if code(error) != _TABLE_DENIED:
            raise
        return ()


def _status(session: MysqlAdminSession) -> str:
    """Return InnoDB's status text. It is empty for an account without the `PROCESS` privilege."""
    try:
        # The text quotes other sessions' statements, which need not be valid UTF-8.
        with session.undecoded():
            status: bytes = session.rows("SHOW ENGINE INNODB STATUS")[0][2]
    except pymysql.Error as error:
        if code(error) != _NO_PRIVILEGE:
            raise
        return ""
    return status.decode("latin-1")


def parse_status(status: str) -> list[MysqlTransaction]:
    """Return the active transactions that InnoDB's status text lists."""
    found = []
    for entry in status.split("\n---TRANSACTION ")[1:]:
        header, thread = _HEADER.match(entry), _THREAD.search(entry)
        if header and thread and thread[1] != "0":  # That is InnoDB's own, for statistics.
            wrote = "undo log entries" in entry[: thread.start()]
            began = time.monotonic() - int(header[2])
            locked = _ROW_LOCKS.search(entry, 0, thread.start()) is not None
            found.append(MysqlTransaction(int(thread[1]), header[1] if wrote else None, began, wrote, locked))
    return found


def locked_tables(session: MysqlAdminSession, database: str) -> set[str]:
    """Return the tables that are held between statements, as by `LOCK TABLES`."""

    def in_use() -> set[str]:
        rows = session.rows(f"SHOW OPEN TABLES FROM {quote(database)} WHERE In_use > 0")
        return {row[1] for row in rows if row[0] in {database, database.lower()}}

    if not (found := in_use()):
        return set()
    # The tables of a running statement look the same. A session counts as running until just after its reply.
    time.sleep(GRACE)
    if not _idle(session).issuperset(connections(session, database)):
        return set()
    return found & in_use()


def wait_for_tables(session: MysqlAdminSession, database: str, names: Collection[str]) -> None:
    """Lock and unlock each table. This fails with a lock timeout while another session holds one."""
    for name in names:
        session.run(f"LOCK TABLES {quote(database)}.{quote(name)} WRITE", "UNLOCK TABLES")


def _idle(session: MysqlAdminSession) -> set[int]:
    rows = session.rows("SELECT id FROM information_schema.processlist WHERE command = 'Sleep'")
    return {int(row[0]) for row in rows}


def idle_keys(session: MysqlAdminSession, sessions: Collection[int]) -> set[IdleKey]:
    """Return a key for each of `sessions` that is idle. The key changes when the session is used."""
    if not sessions:
        return set()
    if session.is_mariadb:
        query = "SELECT id, query_id FROM information_schema.processlist WHERE command = 'Sleep'"
    else:
        query = (
            "SELECT processlist_id, event_id FROM performance_schema.events_statements_current "
            "JOIN performance_schema.threads USING (thread_id) WHERE processlist_command = 'Sleep'"
        )
    return {(int(row[0]), row[1]) for row in _if_allowed(session, query) if int(row[0]) in sessions}


def end_idle_blockers(server: Server, database: str, left: Collection[IdleKey]) -> list[tuple[IdleKey, str]]:
    """If a session on the database waits for a table, end those in `left` that are still idle.

    Return the key and a report of each.
    """
    with closing(MysqlAdminSession(server)) as session:
        if not session.rows(
            f"SELECT 1 FROM information_schema.processlist WHERE db = {literal(database)} "
            "AND state LIKE 'Waiting for %lock'"
        ):
            return []
        opened = {found.connection: found for found in open_on(session, database)}
        targets = idle_keys(session, opened).intersection(left)
        end(session, database, [connection for connection, _ in targets])
        return [(idle_key, str(opened[idle_key[0]])) for idle_key in targets]


def roll_back(session: MysqlAdminSession, database: str, targets: Collection[int]) -> None:
    """End the transactions of the connections `targets`, and keep the connections open where possible."""
    idle = _idle(session)
    to_close = []
    for target in targets:
        rolled_back = target in idle and clients.roll_back(session.server, target)
        if not rolled_back:
            to_close.append(target)
    end(session, database, to_close)


def end(session: MysqlAdminSession, database: str, targets: Collection[int]) -> None:
    """Close these connections, and wait until their work is rolled back."""
    for target in targets:
        try:
            session.run(f"KILL CONNECTION {target}")
        except pymysql.Error as error:
            if code(error) != _NO_SUCH_THREAD:
                raise
    deadline = time.monotonic() + _ROLLBACK_SECONDS
    while targets and set(targets) & set(connections(session, database)) and time.monotonic() < deadline:
        time.sleep(0.002)


def unblocked(session: MysqlAdminSession, database: str, work: Callable[[], T], ended: list[str]) -> T:
    """Call `work`, ending sessions until it is no longer blocked, and add a report of each to `ended`.

    The server does not say who holds a table's lock. So the likeliest sessions are ended first, in growing
    numbers: those in a transaction, and then the most recently active.
    """
    count, tries = 1, _OUTSIDER_TRIES
    while True:
        try:
            return work()
        except pymysql.Error as error:
            if not is_blocked(error):
                raise
        first = {found.connection for found in open_on(session, database)}
        targets = sorted(connections(session, database), key=lambda found: found not in first)[:count]
        end(session, database, targets)
        ended += [f"a session whose locks blocked the reset (MySQL connection {found})" for found in targets]
        count *= 2
        if not targets:
            tries -= 1
        if not tries:
            raise ServerError(
                f"A session on another database holds locks in the MySQL database {database!r}. "
                "The harness does not end such a session: commit, roll back or close it in the test. "
                "If XA RECOVER lists a prepared transaction, end that with XA ROLLBACK."
            )
