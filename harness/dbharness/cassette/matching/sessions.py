"""Model what one connection's session and open transaction hold, from its requests in one cassette.

Replay keeps the writes to a database in their recorded order. So a write can be named by how many writes have
followed it, and that name is the same in the recording and in a replay. It does not depend on which
connection a pool lends, or on values that differ between runs. `state_facts.py` uses these names.
"""

from __future__ import annotations

import weakref
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from dbharness.sql.isolation import Access, conflict
from dbharness.sql.session_use import SessionAccess

_REMEMBERED_READS = 20


@dataclass(eq=False)
class DatabaseActivity:
    """What one sender has done to one database in one cassette, on all its connections."""

    writes: int = 0
    sessions: weakref.WeakSet[Session] = field(default_factory=weakref.WeakSet)
    channels: set[str] = field(default_factory=set)
    """The channels for which a LISTEN was sent."""

    def now(self) -> Moment:
        """Return the present point in the order of this database's writes."""
        return Moment(self, self.writes)

    def ago(self, moment: Moment) -> str:
        """Return the name of `moment`. One of another database or sender has no fixed place here."""
        if moment.database is not self:
            return "elsewhere"
        return f"{self.writes - moment.writes} write(s) ago"


class Moment(NamedTuple):
    """The point at which `database` had had this many `writes`."""

    database: DatabaseActivity
    writes: int


@dataclass(eq=False)
class Transaction:
    """What an open transaction has done to `database`."""

    database: DatabaseActivity
    writes: int = 0
    first_write: Moment | None = None
    last_write: Moment | None = None
    write_access: Access = Access.WRITE
    reads: deque[Moment] = field(default_factory=lambda: deque(maxlen=_REMEMBERED_READS))
    read_access: Access = Access.READ
    has_queried: bool = False
    """It has run a statement that takes a snapshot, or would at a higher isolation level."""
    snapshot: int | None = None
    """What `writes_by_others` was when it took its snapshot."""
    releases: int = 0
    """Its failed reads and unstored rollbacks to a savepoint, each of which may have released locks."""

    @property
    def writes_by_others(self) -> int:
        """How many writes the database has had from outside this transaction."""
        return self.database.writes - self.writes

    @property
    def unseen_writes(self) -> int:
        """How many writes others have made since it took its snapshot."""
        return 0 if self.snapshot is None else self.writes_by_others - self.snapshot

    def take_snapshot(self) -> None:
        """Note that it takes its snapshot now, unless it has one."""
        if self.snapshot is None:
            self.snapshot = self.writes_by_others

    def note_write(self, access: Access) -> None:
        """Note that the database's latest write was this transaction's, and had this `access`."""
        self.writes += 1
        self.last_write = self.database.now()
        self.first_write = self.first_write or self.last_write
        self.write_access = max(self.write_access, access)

    def conflicts_with(self, access: Access) -> list[str]:
        """Return the parts of its work that can affect another transaction's statement with `access`."""
        work, ago = [], self.database.ago
        if self.first_write and self.last_write and conflict(self.write_access, access):
            work.append(f"first wrote {ago(self.first_write)}, and last {ago(self.last_write)}")
        if conflict(self.read_access, access):
            work += [f"read {ago(moment)}" for moment in list(self.reads)]
        if self.releases:
            return [f"{part}, with {self.releases} error(s) or partial rollback(s)" for part in work]
        return work


@dataclass(eq=False)
class Session:
    """The state of one connection. `has_closed` tells whether its client has closed it."""

    has_closed: Callable[[], bool]
    transactions: dict[DatabaseActivity, Transaction] = field(default_factory=dict)
    """The open transaction's work on each database."""
    tables: dict[str, Moment] = field(default_factory=dict)
    """When each temporary table was created."""
    committed_tables: dict[str, Moment] | None = None
    """The temporary tables that a rollback would restore, if the open transaction has changed any."""
    variables: dict[str, Moment] = field(default_factory=dict)
    """When each variable was last assigned."""
    last_insert: Moment | None = None
    named_locks: int = 0
    lock_statements: list[Moment] = field(default_factory=list)
    """The statements that took or released a named lock since it last held none."""
    table_locks: Moment | None = None
    """When it sent the LOCK TABLES that is in force."""

    def transaction_on(self, database: DatabaseActivity) -> Transaction:
        """Return the open transaction's work on `database`."""
        if database not in self.transactions:
            self.transactions[database] = Transaction(database)
        return self.transactions[database]

    def work_that_affects(
        self, database: DatabaseActivity, access: Access, *, named_locks: bool
    ) -> list[str]:
        """Return what it holds that can affect another connection's statement on `database`.

        That statement has this `access`, and `named_locks` says whether it uses named locks.
        """
        transaction, table_locks = self.transactions.get(database), self.table_locks
        work = transaction.conflicts_with(access) if transaction else []
        if table_locks is not None and table_locks.database is database:
            work.append(f"locked tables {database.ago(table_locks)}")
        if named_locks:
            moments = [moment for moment in self.lock_statements if moment.database is database]
            work += [f"used a named lock {database.ago(moment)}" for moment in moments]
        return work

    def end_transaction(self) -> None:
        """Note that the open transaction has ended."""
        self.transactions = {}
        if self.committed_tables is not None:
            self.tables, self.committed_tables = self.committed_tables, None

    def release_named_locks(self) -> None:
        """Note that it holds no named lock."""
        self.named_locks, self.lock_statements = 0, []

    def apply(self, access: SessionAccess, now: Moment, *, granted: bool) -> None:
        """Note a successful statement with this `access`. It is `granted` unless a lock function said no."""
        if access.drops_temporary_tables:
            self.tables = {}
        self.tables = {name: at for name, at in self.tables.items() if name not in access.dropped_tables}
        self.tables.update(dict.fromkeys(access.created_tables, now))
        self.variables.update(dict.fromkeys(access.assigned_variables, now))
        if access.locks_tables:
            self.table_locks = now
        elif access.unlocks_tables:
            self.table_locks = None
        if (access.locks or access.unlocks) and (granted or access.locks > 1):
            self.named_locks += access.locks - access.unlocks
            self.lock_statements.append(now)
        if access.unlocks_all or self.named_locks <= 0:
            self.release_named_locks()
