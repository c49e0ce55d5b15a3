"""Reset one worker's leased Postgres database. A reset takes the cheapest of three ways that is exact:
    1. If no transaction on the server has written since the last reset, it does nothing.
    2. Otherwise, `PostgresSnapshotter` restores what differs, in place, and open connections survive.
    3. If that fails, the template is cloned again, and the fixtures' layers are restored on the clone.

The baseline is held in this process, so it survives a lost session and a server that lost its data. An open
session proves which database it is in. Whenever there is none, the lease and the mark are checked again.

A test may drop the database and create it again. The hooks announce that, so the new one is marked as ours.
"""

from __future__ import annotations

import re
from contextlib import closing, suppress
from functools import partial

import psycopg

from dbharness.errors import HarnessError, OwnershipError
from dbharness.families.layers import Baseline
from dbharness.families.migration import Migration
from dbharness.families.postgres.cluster import Cluster, mark_statements, own_name, ownership_error
from dbharness.families.postgres.reset.connection import ResetConnection
from dbharness.families.postgres.reset.snapshot import (
    EMPTY_SNAPSHOT,
    CannotRestoreError,
    PostgresLayer,
    PostgresSnapshot,
)
from dbharness.families.postgres.reset.snapshotter import PostgresSnapshotter
from dbharness.families.postgres.reset.transactions import OpenTransactions, ServerActivity, end_idle_blockers
from dbharness.families.postgres.reset.wal_reader import WalReader
from dbharness.families.postgres.session import is_alive, open_session
from dbharness.families.postgres.templates import ensure_template
from dbharness.families.reset_log import ResetLog
from dbharness.families.watchdog import IdleTransactionWatchdog

_LEASE_TIMEOUT = 3.0
"""Seconds for the server to end our lost session, or for another run to finish cleaning up."""


class PostgresDatabase:
    """The `Database` for one leased Postgres database. Making one clones the template."""

    _started_from: PostgresSnapshot
    """What the database held at the last reset or checkpoint."""

    def __init__(self, cluster: Cluster, name: str, migration: Migration) -> None:
        self.name = name
        self._log = ResetLog("postgres", name)
        self._cluster = cluster
        self._migration = migration
        self._baseline: Baseline[PostgresSnapshot, PostgresLayer] = Baseline(EMPTY_SNAPSHOT)
        self._ended: dict[object, str] = {}
        self._watchdog: IdleTransactionWatchdog[str] = IdleTransactionWatchdog(
            partial(end_idle_blockers, cluster.server)
        )
        self._unchanged_at: int | None = None
        """If the server's count of transaction ids is still this, nothing has been written."""
        self._recreated = False
        self._clone()

    def reset(self) -> list[str]:
        """Return to the baseline, and return a report of each thing that had to be ended."""
        overdue = self._watchdog.stop()
        try:
            self._reconnect()
            self._restore()
        except (CannotRestoreError, psycopg.Error) as error:
            self._log.debug("cloning the template again, because %s", _reason_to_clone(error))
            self._clone_and_restore()
        ended = list(self._ended.values())
        self._ended.clear()
        return overdue + ended

    def checkpoint(self) -> PostgresLayer | None:
        """Add what changed since the last reset to the baseline. Return that layer, or `None`."""
        self._reconnect(keep_content=True)
        activity = self._transactions.activity()
        if (
            activity.xid_count == self._unchanged_at
            and not activity.busy
            and self._snapshotter.holds(self._baseline.content)
        ):
            return None
        held = {each.identity for each in self._transactions.open()} - self._fixture_transactions()
        after = self._capture()
        if after == self._started_from and not held:
            return None
        layer = PostgresLayer(self._started_from, after, held)
        self._baseline.add(layer)
        self._started_from = after
        return layer

    def release(self, layer: object) -> None:
        """Remove `layer` from the baseline. The next reset shows the effect."""
        self._baseline.remove(layer)

    def keep(self, label: str) -> str:
        """Copy the present content to a database that outlives the run, and return its name."""
        name = own_name("kept", label, self._migration.project, self._migration.database)
        self._reconnect(keep_content=True)
        with self._cluster.leases.holding(name):
            self._cluster.drop(name)
            try:
                # Only a database without sessions can be cloned, and the pools' must survive.
                self._publish_copy(name, self._capture())
            except (CannotRestoreError, psycopg.Error):
                self._connection.session.close()
                self._cluster.disconnect(self.name)
                with self._cluster.draft(self.name) as draft:
                    self._cluster.publish(draft, name, "kept")
        return name

    def expect_recreation(self) -> None:
        """Accept the database as ours without its mark, until the next check of the mark."""
        self._recreated = True

    def disconnect(self) -> None:
        """End the harness's session in the database, which would block a DROP or a TEMPLATE."""
        self._mark_if_ours()
        self._connection.session.close()

    def drop_for_recreation(self) -> None:
        """Drop the database and keep its lease, so that the application can create it."""
        self.disconnect()
        self._cluster.drop(self.name)

    def drop(self) -> None:
        """Drop the database, if it is still ours."""
        self._watchdog.stop()
        self.disconnect()
        self._lease()
        self._cluster.drop(self.name)

    def _restore(self) -> None:
        unchanged_at, self._unchanged_at = self._unchanged_at, None
        row, wal_range = self._wal_reader.read(self._transactions.activity_query(), unchanged_at)
        activity = ServerActivity.of(row)
        spared = self._fixture_transactions()
        others = self._transactions.end_writers(activity, spared)
        alone = not others
        written = None
        # A transaction that is still open may write after the end of the range.
        if wal_range and not activity.writing:
            written = wal_range.files
        taken: int | None = 0
        if (
            activity.xid_count != unchanged_at
            or not self._snapshotter.holds(self._baseline.content)
            or (alone and self._snapshotter.bloated)
        ):
            taken = self._transactions.unblocked(
                lambda: self._snapshotter.restore(
                    self._baseline.content, self._baseline.base, alone=alone, written=written
                )
            )
        else:
            self._log.debug("nothing was written")
        # If another transaction took an id meanwhile, the count is past this, and the next reset checks.
        if taken is not None and not activity.writing:
            self._unchanged_at = activity.xid_count + taken + bool(wal_range and wal_range.flushed)
        if wal_range and not activity.writing:
            self._wal_reader.resume(wal_range)
        self._watchdog.watch(each.idle_key for each in others if each.identity not in spared)
        self._started_from = self._baseline.content

    def _clone_and_restore(self) -> None:
        with suppress(psycopg.Error):
            self._transactions.report(self._transactions.open())
        self._disconnect()
        self._lease()
        self._clone()
        try:
            self._restore()
        except (CannotRestoreError, psycopg.IntegrityError) as error:
            raise HarnessError(
                f"The Postgres database {self.name!r} had to be cloned again, and what a module or session "
                f"fixture had added cannot be put back: {error}. Create that in migrate= instead."
            ) from None

    def _clone(self) -> None:
        template = ensure_template(self._cluster, self._migration)
        self._cluster.drop(self.name)
        with self._cluster.draft(template) as draft:
            self._cluster.publish(draft, self.name, "worker")
        self._connect()
        self._started_from = self._capture()
        self._baseline.set_base(self._started_from)

    def _connect(self) -> None:
        self._connection = ResetConnection(open_session(self._cluster.server, self.name))
        self._transactions = OpenTransactions(self._connection, self._cluster.server, self._ended)
        self._wal_reader = WalReader(self._connection)
        self._snapshotter = self._transactions.unblocked(
            lambda: PostgresSnapshotter(self._connection, self._keep_marked)
        )

    def _disconnect(self) -> None:
        if is_alive(self._connection.session):
            self._keep_marked()
        self._connection.session.close()

    def _mark_if_ours(self) -> None:
        """Mark the database if its lease was never lost, and it is the known one or a test's replacement."""
        recreated, self._recreated = self._recreated, False
        if self._cluster.leases.holds(self.name):
            self._keep_marked()
            entry = self._cluster.find(self.name) if recreated else None
            if entry is not None and not entry.kind:
                self._cluster.leases.query(mark_statements(self.name, "worker"))

    def _reconnect(self, *, keep_content: bool = False) -> None:
        """Open the session if it is closed. Unless `keep_content`, a database that was replaced is cloned."""
        if self._cluster.leases.holds(self.name) and is_alive(self._connection.session):
            self._recreated = False
            return
        self.disconnect()
        self._lease()
        entry = self._cluster.find(self.name)
        if entry is not None and entry.kind != "worker":
            raise ownership_error(self.name)
        if entry is None or (entry.oid != self._connection.oid and not keep_content):
            self._log.debug("cloning the template again, because the database was dropped")
            self._clone()
            self._restore()
        else:
            self._keep_marked()
            self._connect()
            self._capture()

    def _lease(self) -> None:
        if not self._cluster.leases.wait_for(self.name, timeout=_LEASE_TIMEOUT):
            raise OwnershipError(
                f"The connection to Postgres was lost, and another run has since taken {self.name!r}. "
                "Run the tests again."
            )

    def _keep_marked(self) -> None:
        """Undo a test's `COMMENT ON DATABASE`, or a limit on connections."""
        entry = self._cluster.find(self.name)
        if entry is not None and entry.oid == self._connection.oid and not (entry.kind and entry.is_open):
            self._cluster.leases.query(mark_statements(self.name, "worker"))

    def _capture(self) -> PostgresSnapshot:
        self._unchanged_at = None
        return self._transactions.unblocked(self._snapshotter.capture)

    def _publish_copy(self, name: str, snapshot: PostgresSnapshot) -> None:
        with self._cluster.draft(ensure_template(self._cluster, self._migration)) as draft:
            with closing(open_session(self._cluster.server, draft)) as session:
                snapshotter = PostgresSnapshotter(ResetConnection(session))
                snapshotter.restore(snapshot, snapshotter.capture(), alone=True)
            self._cluster.publish(draft, name, "kept")

    def _fixture_transactions(self) -> set[str]:
        return {identity for layer in self._baseline.layers for identity in layer.transactions}


def _reason_to_clone(error: CannotRestoreError | psycopg.Error) -> str:
    if isinstance(error, psycopg.Error):
        # The error's text may quote a row.
        return f"the reset in place failed with {type(error).__name__}"
    # A user mapping is identified by a hash of its options, which may include a password.
    objects = re.sub(r"[0-9a-f]{32}", "...", str(error))
    return f"these cannot be restored in place: {objects}"
