"""One worker's leased database: reset in place where that is exact, and cloned anew where it is not.

The baseline lives in this process, so it outlasts a lost session and a server that lost its data.
An open session proves which database it is in. Whenever there is none, the lease and the mark are checked.
"""

from __future__ import annotations

from contextlib import closing, suppress
from functools import partial, reduce

import psycopg

from dbharness.errors import HarnessError, OwnershipError
from dbharness.families.lookout import Lookout
from dbharness.families.migration import Migration
from dbharness.families.postgres.cluster import Cluster, marking, not_ours, own_name
from dbharness.families.postgres.reset.journal import Journal
from dbharness.families.postgres.reset.link import Link
from dbharness.families.postgres.reset.mirror import Mirror
from dbharness.families.postgres.reset.state import CannotRestoreError, Layer, State
from dbharness.families.postgres.reset.transactions import Glance, Transactions, end_idle_blockers
from dbharness.families.postgres.session import is_alive, open_session
from dbharness.families.postgres.templates import ensure_template

_LEASE_PATIENCE = 3.0
"""Seconds for the server to end our lost session, or for another run's sweep to finish."""


class PostgresDatabase:
    _baseline: State
    _started_from: State
    """What the database held at the last reset or checkpoint."""

    def __init__(self, cluster: Cluster, name: str, migration: Migration) -> None:
        self.name = name
        self._cluster = cluster
        self._migration = migration
        self._layers: dict[Layer, set[str]] = {}
        """Oldest first, each with the transactions that its fixture holds open."""
        self._ended: dict[object, str] = {}
        self._lookout: Lookout[str] = Lookout(partial(end_idle_blockers, cluster.server))
        self._quiet_at: int | None = None
        """The server's clock, at which nothing has been written here since the last look."""
        self._clone()

    def reset(self) -> list[str]:
        overdue = self._lookout.stop()
        try:
            self._reconnect()
            self._restore()
        except (CannotRestoreError, psycopg.Error):
            self._start_over()
        ended = list(self._ended.values())
        self._ended.clear()
        return overdue + ended

    def checkpoint(self) -> Layer | None:
        self._reconnect()
        glance = self._transactions.glance()
        if glance.clock == self._quiet_at and not glance.busy and self._mirror.holds(self._baseline):
            return None
        held = {each.identity for each in self._transactions.open()} - self._spared()
        after = self._capture()
        if after == self._started_from and not held:
            return None
        layer = Layer(self._started_from, after)
        self._layers[layer] = held
        self._stack()
        self._started_from = after
        return layer

    def release(self, layer: object) -> None:
        self._layers = {each: held for each, held in self._layers.items() if each is not layer}
        self._stack()

    def keep(self, label: str) -> str:
        name = own_name("kept", label, self._migration.project, self._migration.database)
        self._reconnect()
        with self._cluster.leases.holding(name):
            self._cluster.drop(name)
            try:
                # Only a database without sessions can be cloned, and the pools' must survive.
                self._publish_copy(name, self._capture())
            except (CannotRestoreError, psycopg.Error):
                self._link.session.close()
                self._cluster.disconnect(self.name)
                with self._cluster.draft(self.name) as draft:
                    self._cluster.publish(draft, name, "kept")
        return name

    def drop(self) -> None:
        self._lookout.stop()
        self._leave()
        self._lease()
        self._cluster.drop(self.name)

    def _restore(self) -> None:
        quiet_at, self._quiet_at = self._quiet_at, None
        row, stretch = self._journal.read(self._transactions.glancing(), quiet_at)
        glance = Glance.of(row)
        spared = self._spared()
        others = self._transactions.end_writers(glance, spared)
        alone = not others
        # A transaction that was open may have written after the stretch's end.
        written = stretch.files if stretch and not glance.writing else None
        taken: int | None = 0
        if (
            glance.clock != quiet_at
            or not self._mirror.holds(self._baseline)
            or (alone and self._mirror.bloated)
        ):
            taken = self._transactions.unblocked(
                lambda: self._mirror.restore(self._baseline, self._template, alone=alone, written=written)
            )
        # If another transaction took an id meanwhile, the clock is past this and the next reset looks.
        if taken is not None and not glance.writing:
            self._quiet_at = glance.clock + taken + bool(stretch and stretch.flushed)
        if stretch and not glance.writing:
            self._journal.resume(stretch)
        self._lookout.watch(each.rest for each in others if each.identity not in spared)
        self._started_from = self._baseline

    def _start_over(self) -> None:
        with suppress(psycopg.Error):
            self._transactions.report(self._transactions.open())
        self._leave()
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
        self._enter()
        self._template = self._started_from = self._capture()
        self._stack()

    def _enter(self) -> None:
        self._link = Link(open_session(self._cluster.server, self.name))
        self._transactions = Transactions(self._link, self._cluster.server, self._ended)
        self._journal = Journal(self._link)
        self._mirror = self._transactions.unblocked(lambda: Mirror(self._link, self._keep_marked))

    def _leave(self) -> None:
        if is_alive(self._link.session):
            self._keep_marked()
        self._link.session.close()

    def _reconnect(self) -> None:
        if self._cluster.leases.holds(self.name) and is_alive(self._link.session):
            return
        self._link.session.close()
        self._lease()
        entry = self._cluster.find(self.name)
        if entry is not None and entry.kind != "worker":
            raise not_ours(self.name)
        if entry is None or entry.oid != self._link.oid:
            self._clone()
            self._restore()
        else:
            self._keep_marked()
            self._enter()
            self._capture()

    def _lease(self) -> None:
        if not self._cluster.leases.wait_for(self.name, patience=_LEASE_PATIENCE):
            raise OwnershipError(
                f"The connection to Postgres was lost, and another run has since taken {self.name!r}. "
                "Run the tests again."
            )

    def _keep_marked(self) -> None:
        """Undo a test's `COMMENT ON DATABASE`, or a limit on connections."""
        entry = self._cluster.find(self.name)
        if entry is not None and entry.oid == self._link.oid and not (entry.kind and entry.is_open):
            self._cluster.leases.query(marking(self.name, "worker"))

    def _capture(self) -> State:
        self._quiet_at = None
        return self._transactions.unblocked(self._mirror.capture)

    def _publish_copy(self, name: str, state: State) -> None:
        with self._cluster.draft(ensure_template(self._cluster, self._migration)) as draft:
            with closing(open_session(self._cluster.server, draft)) as session:
                mirror = Mirror(Link(session))
                mirror.restore(state, mirror.capture(), alone=True)
            self._cluster.publish(draft, name, "kept")

    def _stack(self) -> None:
        self._baseline = reduce(lambda state, layer: layer.apply(state), self._layers, self._template)

    def _spared(self) -> set[str]:
        return set().union(*self._layers.values())
