"""Decide what the database names in a statement mean, and keep track of the databases that a suite makes.

On the harness's server, a name in CREATE, ALTER or DROP DATABASE or in a look-up means the worker's name for
it, as it does in a connection. So no statement reaches a database of the developer's, and two workers never
collide. Before the statement is sent, each database is made ready for it:

- A listed one is reset if need be. The harness's own session leaves it for a DROP or a TEMPLATE.
- For any other, the worker's name is leased. Once a statement creates it, later connections are rerouted to
  it, and the harness drops it when the run ends. It is never reset.

A replayed statement needs no server. Its databases are made ready only if a server has to catch up.
"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from dbharness.errors import HarnessError, OwnershipError
from dbharness.families.admin import Recreatable, ReservingAdmin
from dbharness.run import controller, user_callbacks
from dbharness.run.scopes import Scope
from dbharness.run.worker_database import WorkerDatabase
from dbharness.sql.database_names import Use

if TYPE_CHECKING:
    from dbharness.run.databases import Databases

_CREATES = (Use.CREATE, Use.CREATE_IF_MISSING)
_READS = (Use.COPY, Use.LOOK_UP, Use.QUALIFY)


class _Replayed(NamedTuple):
    """A statement's use of `database` under `name`, which `scope` has replayed for the database `label`."""

    scope: Scope
    label: str
    database: WorkerDatabase
    name: str
    use: Use


class SuiteDatabases:
    """The names in the statements of one family, whose worker databases are `databases`."""

    def __init__(self, databases: Databases) -> None:
        self._databases, self._run = databases, databases.run
        self._family_server = databases.family_server
        self.made: dict[str, WorkerDatabase] = {}
        """The unlisted databases that statements have created, by the suite's name for each."""
        self.sources: dict[str, str] = {}
        """For the controller's copies of a listed database, that database's name."""
        self._replayed: list[_Replayed] = []

    def rename(self, names: Sequence[tuple[str, Use]], label: str) -> list[str]:
        """Return the worker's name for each of `names`, in a statement for the database `label`."""
        for name, use in names:
            self.refuse_if_unsure(name, use)
        if user_callbacks.active.get() or self._run.ended:
            return [self._name_outside_tests(name, use) for name, use in names]
        found = [self._find(name, use) for name, use in names]
        for (name, use), database in zip(names, found, strict=True):
            if database is not None:
                self._expect(name, use, database, label)
        if [use for _, use in names] == [Use.CREATE, Use.COPY] and found[0] and found[1]:
            self._note_copy(names[0][0], found[0], found[1])
        return [each.name if each else name for (name, _), each in zip(names, found, strict=True)]

    def _expect(self, name: str, use: Use, database: WorkerDatabase, label: str) -> None:
        """Note what the statement does with `database`, and prepare that now or when a server catches up."""
        cassette = self._run.cassettes.current
        if use in (*_CREATES, Use.DROP):
            database.changes[cassette] = database.changes.get(cassette, 0) + 1
        if use in _CREATES and not self._is_provided(database) and not database.is_controllers:
            self.made[name] = self.made[database.app_name] = database
        if cassette.mode.needs_server:
            self._prepare_live(database, use)
        elif use is not Use.QUALIFY:
            self._forget_ended_scopes()
            self._replayed.append(_Replayed(self._run.scopes.current, label, database, database.name, use))

    def _note_copy(self, name: str, copy: WorkerDatabase, source: WorkerDatabase) -> None:
        """A copy that the controller makes for a worker may have a random name, so cassettes use another."""
        if name in self.made and self._is_provided(source) and controller.is_controller(self._run):
            self.sources[name] = source.app_name
            copy.store_as(f"copy of {source.app_name}")

    def _name_outside_tests(self, name: str, use: Use) -> str:
        """Rename only a listed database, and prepare nothing. A callback may read the real database."""
        if use is Use.UNSURE or name not in self._listed():
            return name
        database = self._databases.get(name)
        if self._run.ended and use not in _READS:
            raise OwnershipError(f"The run has ended, so a statement that changes {name!r} is refused.")
        if use in _READS and not database.building and not self._run.ended:
            return name
        if not self._run.ended:
            database.open()
        return database.name

    def refuse_if_unsure(self, text: str, use: Use) -> None:
        """Raise `OwnershipError` if `text` cannot be rewritten, and may stand for a listed database."""
        if use is Use.UNREADABLE:
            raise self._refusal(
                f"The harness cannot read the database name {text}. Write it without escapes."
            )
        if use is not Use.UNSURE:
            return
        for name in self._listed():
            if re.search(rf"(?<![\w$]){re.escape(name)}(?!\w)", text, re.IGNORECASE):
                raise self._refusal(
                    f"This statement may change the real database {name!r}, and the harness cannot rewrite "
                    f"the name where it stands: {text[:200]!r}. Use a plain statement or comparison, or take "
                    f"the name from maybe_reroute({name!r})."
                )

    def _refusal(self, message: str) -> HarnessError:
        return self._run.scopes.current.cassette.fail(OwnershipError(message))

    def _listed(self) -> list[str]:
        rules = self._databases.rules
        known = {*rules.databases, *(each.app_name for each in list(self._databases.copies.values()))}
        return sorted(name for name in known if rules.claims(name))

    def _is_provided(self, database: WorkerDatabase) -> bool:
        return self._databases.rules.provides(database.app_name) and not database.is_controllers

    def _find(self, name: str, use: Use) -> WorkerDatabase | None:
        databases = self._databases
        if use is Use.UNSURE:
            return None
        if (found := databases.already(name)) is not None:
            return found
        if use in (Use.COPY, Use.QUALIFY) and name not in self._listed():
            return None  # It is only read, and may be a template that is installed on the server.
        if databases.rules.renames(name) and not databases.rules.provides(name):
            return databases.find(self._same_on_every_worker(name))
        return databases.find(name)

    def _same_on_every_worker(self, name: str) -> str:
        """Return `name` without what the suite took from its worker, so that any worker can replay it.

        That is the worker's suffix, as in `shop_jw03_copy`, or xdist's id, as in `test_gw3`. The id becomes
        `master`, which is what the fixture `worker_id` gives without xdist.
        """
        name = name.replace(self._run.worker.worker_suffix, "")
        if worker_id := os.environ.get("PYTEST_XDIST_WORKER"):
            name = re.sub(rf"(?<![a-z]){re.escape(worker_id)}(?!\d)", "master", name)
        return name

    # Before a statement reaches the server

    def _prepare_live(self, database: WorkerDatabase, use: Use) -> None:
        was_unused = not database.used_in_turn
        database.ensure_ready()
        self._prepare(database, use, was_unused=was_unused)

    def _prepare(self, database: WorkerDatabase, use: Use, *, was_unused: bool) -> None:
        if use is Use.QUALIFY or database.is_controllers:
            return
        with self._family_server.administering(f"prepare {database.name!r} for a statement"):
            leased = database.database
            if isinstance(leased, Recreatable):
                if use in (Use.DROP, Use.COPY):
                    leased.disconnect()
                if use is Use.CREATE and was_unused and self._is_empty(database):
                    leased.drop_for_recreation()
                if use in _CREATES:
                    leased.expect_recreation()
            elif not self._is_provided(database):
                self._reserve(database)
                if use in _CREATES:
                    database.expect_creation()

    def _is_empty(self, database: WorkerDatabase) -> bool:
        """Return whether the baseline holds nothing, so that a suite may create the database in its place."""
        options, scopes = self._family_server.options, self._run.scopes
        layers = [each for scope in (*scopes.long_lived, *scopes.stack) for each, _ in scope.layers]
        has_content = options.migrates or options.worker_init is not None or database in layers
        return database.resets and not has_content

    def _reserve(self, database: WorkerDatabase) -> None:
        admin = self._family_server.admin(self._family_server.server())
        if database.reservation is not None or not isinstance(admin, ReservingAdmin):
            return
        # A `worker_init` may have made the worker's database for an unlisted name, which is then its own.
        if self._family_server.options.worker_init is None or not admin.has_foreign(database.wanted):
            database.use_reservation(admin.reserve(database.wanted))

    def catch_up(self) -> None:
        """Send the server the statements about databases that the living scopes have only replayed.

        They go before those that were replayed inside the databases, which may not exist without them.
        """
        if not self._replayed:
            return
        with self._family_server.lock:
            self._forget_ended_scopes()
            replayed, self._replayed = self._replayed, []
            scopes = self._run.scopes
            labels = {each.label for each in replayed}
            senders = [each for each in list(self._databases.copies.values()) if each.label in labels]
            databases = list(dict.fromkeys([*senders, *(each.database for each in replayed)]))
            unused = {database for database in databases if not database.used_in_turn}
            try:
                for database in databases:
                    database.prepare_once()
                for scope in dict.fromkeys([*scopes.long_lived, *scopes.stack]):
                    own = [each for each in replayed if each.scope is scope]
                    self._prepare_replayed(own, unused)
                    self._send_replayed(scope, own, databases)
            except HarnessError:
                self._replayed = replayed  # Nothing may send these statements while the error stands.
                raise
            scopes.current.touched.update(databases)

    def _prepare_replayed(self, replayed: list[_Replayed], unused: set[WorkerDatabase]) -> None:
        for each in replayed:
            self._prepare(each.database, each.use, was_unused=each.database in unused)
            unused.discard(each.database)
            if each.database.name != each.name:
                raise OwnershipError(
                    f"A replayed statement names the database {each.name!r}, which is not this run's, so the "
                    "server cannot catch up with it. Run these tests with --db-record=off or all."
                )

    def _send_replayed(
        self, scope: Scope, replayed: list[_Replayed], databases: list[WorkerDatabase]
    ) -> None:
        scopes = self._run.scopes
        for label in dict.fromkeys(each.label for each in replayed):
            if scope.cassette.is_behind(label) and not self._is_worker_label(label):
                scope.cassette.catch_up(label)
        changed = [each for each in databases if replayed or scope.cassette.is_behind(each.label)]
        for database in changed:
            scope.cassette.catch_up(database.label)
        if scope in scopes.long_lived and scope is not scopes.current:
            for database in changed:
                scope.keep(database)

    def _is_worker_label(self, label: str) -> bool:
        return any(database.label == label for database in list(self._databases.copies.values()))

    def _forget_ended_scopes(self) -> None:
        living = [*self._run.scopes.long_lived, *self._run.scopes.stack]
        self._replayed = [each for each in self._replayed if each.scope in living]
