"""Reset one worker's leased MySQL database.

A reset ends the transactions that tests left open, has `MysqlSnapshotter` compare the database with the
baseline, and restores what differs. The baseline is held in this process, so the database can be created
again from nothing. Every operation starts by checking the lease and the mark.
"""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from dbharness.errors import OwnershipError
from dbharness.families.admin import OWN_PREFIX, short_hash
from dbharness.families.layers import Baseline
from dbharness.families.mysql import marks, schema, transactions
from dbharness.families.mysql.marks import Mark
from dbharness.families.mysql.session import MysqlAdminSession, quote
from dbharness.families.mysql.snapshot import MysqlSnapshot, overlay
from dbharness.families.mysql.snapshotter import MysqlSnapshotter, SnapshotDifference
from dbharness.families.mysql.transactions import IdleKey, MysqlTransaction
from dbharness.families.reset_log import ResetLog
from dbharness.families.watchdog import IdleTransactionWatchdog

T = TypeVar("T")

_LEASE_WAIT = 2
"""Seconds for the server to notice that our previous connection is gone."""


@dataclass(frozen=True, eq=False)
class MysqlLayer:
    """The changes that a fixture made, as the snapshots from before and after it."""

    before: MysqlSnapshot
    after: MysqlSnapshot
    transactions: list[MysqlTransaction]
    """The transactions that the fixture left open. A reset spares them while the layer lives."""
    locked_tables: set[str]
    """The tables that the fixture left locked."""

    def apply(self, snapshot: MysqlSnapshot) -> MysqlSnapshot:
        """Return `snapshot` with the fixture's changes."""
        return overlay(snapshot, self.before, self.after)


def drop(session: MysqlAdminSession, name: str) -> None:
    """Drop a database whose mark the caller has checked."""
    transactions.end(session, name, transactions.connections(session, name))

    def attempt() -> None:
        if schema.is_read_only(session, name):
            session.run(f"ALTER DATABASE {quote(name)} READ ONLY = 0")
        session.run(f"DROP DATABASE IF EXISTS {quote(name)}")

    transactions.unblocked(session, name, attempt, [])


class MysqlDatabase:
    """The `Database` for one leased MySQL database."""

    def __init__(self, session: MysqlAdminSession, name: str, mark: Mark, origin: str) -> None:
        """Take over the database `name`. `origin` identifies the checkout and the application's database."""
        self.name = name
        self._log = ResetLog("mysql", name)
        self._session = session
        self._mark = mark
        self._origin = origin
        self._snapshotter = MysqlSnapshotter(session, name)
        self._baseline: Baseline[MysqlSnapshot, MysqlLayer] = Baseline(MysqlSnapshot())
        self._last_seen = self._baseline.content
        self._recreated = False
        self._watchdog: IdleTransactionWatchdog[IdleKey] = IdleTransactionWatchdog(
            partial(transactions.end_idle_blockers, session.server, name)
        )

    def start_from(self, snapshot: MysqlSnapshot) -> None:
        """Fill the database with `snapshot`, which the migrations left, and make that the baseline."""
        self._baseline.set_base(snapshot)
        self.reset()
        self._last_seen = self._with_lease(self._snapshotter.capture, [])
        self._baseline.set_base(self._last_seen)

    def reset(self) -> list[str]:
        """Return to the baseline, and return a report of each thing that had to be ended."""
        ended = self._watchdog.stop()
        self._watchdog.watch(self._with_lease(lambda: self._reset(ended), ended))
        self._last_seen = self._baseline.content
        return ended

    def checkpoint(self) -> MysqlLayer | None:
        """Add what changed since the last reset to the baseline. Return that layer, or `None`."""
        before, after = self._last_seen, self._with_lease(self._snapshotter.capture, [])
        _, opened = self._session.retrying(self._transactions)
        locked = self._session.retrying(self._locked_tables)
        if after == before and not opened and not locked:
            return None
        layer = MysqlLayer(before, after, opened, locked)
        self._baseline.add(layer)
        self._last_seen = after
        return layer

    def release(self, layer: object) -> None:
        """Remove `layer` from the baseline. The next reset shows the effect."""
        self._baseline.remove(layer)

    def keep(self, label: str) -> str:
        """Copy the present content to a database that outlives the run, and return its name."""
        words = re.sub(r"[^a-z0-9]+", "_", label.rpartition("::")[2].lower())[:30].strip("_")
        name = f"{OWN_PREFIX}kept_{words}_{short_hash(self._origin, label)}"
        snapshot = self._with_lease(self._snapshotter.capture, []).moved([self.name], name)
        # An event would go on changing the copy, and one that is read-only is no easier to look at.
        still = {
            key: found for key, found in snapshot.schema.items() if key.kind not in {"EVENT", "READ ONLY"}
        }
        snapshot = replace(snapshot, schema=still)
        with self._session.locked(name, wait=60):
            if marks.read(self._session, name):
                drop(self._session, name)
            marks.create(self._session, name, Mark("kept"))
            copy = MysqlSnapshotter(self._session, name)
            copy.restore(snapshot, copy.compare(snapshot))
            self._session.leave_database()
        return name

    def expect_recreation(self) -> None:
        """Accept the database as ours without its mark, until the next check of the mark."""
        self._recreated = True

    def disconnect(self) -> None:
        """Do nothing, since the harness's session is in no database between its calls."""

    def drop_for_recreation(self) -> None:
        """Drop the database and keep its lease, so that the application can create it."""
        self._session.retrying(self._ensure_lease)
        drop(self._session, self.name)

    def close(self) -> None:
        """Drop the database, and give up its lease."""
        self._watchdog.stop()
        self._ensure_lease()
        drop(self._session, self.name)
        self._session.unlock(self.name)

    def _reset(self, ended: list[str]) -> set[IdleKey]:
        """Restore the baseline. Return the keys of the reading transactions that are left open."""
        opened, oldest = transactions.open_and_oldest_age(self._session, self.name)
        spared, left = self._split_by_owner(opened)
        readers = {found.connection for found in left if not found.holds_rows}
        if len(readers) < len(left):
            self._end(ended, writers_only=True)
        transactions.wait_for_tables(self._session, self.name, self._locked_tables())
        difference = self._snapshotter.compare(
            self._baseline.content, no_transactions=not opened, oldest=oldest
        )
        if not difference:
            self._log.debug("nothing differs from the baseline")
            return transactions.idle_keys(self._session, readers)
        self._log_difference(difference)
        # A transaction that has only read would go on seeing the rows that are about to go.
        if readers:
            self._end(ended, writers_only=False)
        # To end a fixture's transaction for the sake of a counter would lose the fixture's rows.
        self._snapshotter.restore(
            self._baseline.content, difference, force=not any(found.wrote for found in spared)
        )
        return set()

    def _log_difference(self, difference: SnapshotDifference) -> None:
        if difference.objects:
            names = {f"{key.kind} {key.name}".strip() for key in difference.objects}
            self._log.debug("restoring the schema, which differs in %s", names)
        if difference.rows:
            self._log.debug("restoring the rows of %s", difference.rows)
        if difference.counters:
            self._log.debug("restoring the AUTO_INCREMENT counters of %s", difference.counters)

    def _end(self, ended: list[str], *, writers_only: bool) -> None:
        time.sleep(transactions.GRACE)
        targets = [found for found in self._transactions()[1] if found.holds_rows or not writers_only]
        transactions.roll_back(self._session, self.name, [found.connection for found in targets])
        ended += map(str, targets)

    def _transactions(self) -> tuple[list[MysqlTransaction], list[MysqlTransaction]]:
        return self._split_by_owner(transactions.open_on(self._session, self.name))

    def _locked_tables(self) -> set[str]:
        """Return the locked tables, apart from those that a living fixture holds."""
        found = transactions.locked_tables(self._session, self.name)
        return found.difference(*(layer.locked_tables for layer in self._baseline.layers))

    def _split_by_owner(
        self, found: list[MysqlTransaction]
    ) -> tuple[list[MysqlTransaction], list[MysqlTransaction]]:
        """Split the transactions into those of living fixtures, and the others."""
        known = [earlier for layer in self._baseline.layers for earlier in layer.transactions]
        spared = [one for one in found if any(map(one.continues, known))]
        return spared, [one for one in found if one not in spared]

    def _with_lease(self, work: Callable[[], T], ended: list[str]) -> T:
        """Call `work` under the lease, and add to `ended` a report of each session that blocked it."""

        def attempt() -> T:
            self._ensure_lease()
            result = transactions.unblocked(self._session, self.name, work, ended)
            self._session.leave_database()
            return result

        return self._session.retrying(attempt)

    def _ensure_lease(self) -> None:
        """Check the lease and the mark, and restore them where that is safe. Otherwise raise
        `OwnershipError`.
        """
        session, name = self._session, self.name
        leased = session.holds(name)
        if not leased:
            self._snapshotter.forget()
            if not session.lock(name, _LEASE_WAIT):
                raise OwnershipError(
                    f"The connection that leased the MySQL database {name!r} was lost, and another run has "
                    "taken the name since. Run the tests again."
                )
        mark = marks.read(session, name)
        recreated, self._recreated = self._recreated, False
        if mark == self._mark:
            return
        if mark and mark.kind == "leased":
            drop(session, name)
        if not marks.exists(session, name):
            self._log.debug("creating the database again, because it was dropped")
            marks.create(session, name, self._mark)
        elif leased and (recreated or marks.is_empty(session, name)):
            marks.put(session, name, self._mark)
        else:
            raise OwnershipError(
                f"The MySQL database {name!r} no longer has the harness's mark, so it is left as it is. If a "
                "test dropped it and made it again, have the test drop only the tables, and drop it by hand."
            )
