"""Lease this worker's database for one of the application's names, and prepare it for each test.

To prepare it is to reset it, or to call the project's `prepare`. That happens at its first use in a test (see
`scopes.Turn`). The proxies and ADBC report each use. A direct connection reports only its opening, so while
one is open, or a child program may have the URL, every test counts as a use.
"""

from __future__ import annotations

import contextlib
import time
import weakref
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dbharness.cassette.cassette import Cassette, CassetteMode
from dbharness.errors import HarnessError, MigrationError
from dbharness.families.admin import Database, LateReport, Reservation
from dbharness.families.options import Default
from dbharness.run import user_callbacks
from dbharness.run.family_server import FamilyServer
from dbharness.run.scopes import Turn
from dbharness.servers.server import Server

PREPARE_TIMEOUT = 30
ANY_HOST = "*"
_REMEMBERED = 1000
_UNKNOWN = "An earlier test"
_BUILDS = 2
"""A first failure may be the server's. After that, a broken migration must not run for every test."""


class WorkerDatabase:
    """The database that stands for the application's `app_name` on this worker.

    `wanted` is the name that it should get on `family_server`. `start` is called with it before each use, to
    lease it and run `worker_init` if that has not been done.
    """

    def __init__(
        self, family_server: FamilyServer, app_name: str, wanted: str, start: Callable[[WorkerDatabase], None]
    ) -> None:
        self.app_name = app_name
        self.wanted = wanted
        self.label = f"{family_server.config.family}/{app_name}"
        self.with_same_label: list[WorkerDatabase] = []
        """The slots for the same number on the application's other Redis servers.

        A label names no server, since ports differ between machines. Replayed writes are sent later by their
        label, so all of these must be ready whenever one is.
        """
        self.database: Database | None = None
        """`None` until it is made, and for ever if the project makes it with tools of its own."""
        self.reservation: Reservation | None = None
        """The lease on its name, if it is unlisted and a statement has named it."""
        self.is_controllers = False
        """The suite created it in xdist's controller, which will also drop it."""
        self.changes: weakref.WeakKeyDictionary[Cassette, int] = weakref.WeakKeyDictionary()
        """How many statements have created or dropped it under each cassette."""
        self.server: Server | None = None
        self.building = ""
        self.handed_out = False
        """The current test has its direct URL."""
        self.unwatched = False
        """A connection that cannot be watched has been opened to it."""
        self.shown: set[str] = set()
        """For a numbered slot: the hosts with which the project has been told its number, or `ANY_HOST`."""
        self.asked_on_server = False
        """The application has named it at the address of the server that holds it."""
        self._family_server, self._scopes, self._start = family_server, family_server.run.scopes, start
        self._connections: list[tuple[weakref.ref[Any], Callable[[Any], bool]]] = []
        self._turn: Turn | None = None
        self._titles: deque[str] = deque(maxlen=_REMEMBERED)
        """Of the turn before each reset, the latest first."""
        self._epoch = -1
        self._preparing_since = 0.0
        self._failures: list[MigrationError] = []
        self._stored_name = app_name
        self._publish()
        if family_server.options.migrates:
            family_server.publish_migration_key(self.label)

    @property
    def name(self) -> str:
        """Its name on the server, or the name that it is going to have."""
        leased = self.database or self.reservation
        return leased.name if leased else self.building or self.wanted

    @property
    def resets(self) -> bool:
        """Whether the harness resets it, as it does unless the project gives `prepare`."""
        return self._family_server.options.prepare is Default.RESET

    @property
    def only_needs_reset(self) -> bool:
        """Whether it has been used before, so that `ensure_ready` is quick and runs no project code."""
        live = self._scopes.current.cassette.mode is CassetteMode.LIVE and not user_callbacks.active.get()
        return live and self.resets and self.database is not None and self._turn is not None

    @property
    def used_in_turn(self) -> bool:
        """Whether the current test has used it."""
        return self._turn is self._scopes.turn

    def _publish(self) -> None:
        if not self._family_server.config.numbered:
            self._family_server.run.cassettes.names.add(
                self._stored_name, self.name, self._family_server.config.family
            )

    def lease(self, server: Server) -> None:
        """Create and migrate the database on `server`, unless that has been done."""
        family_server = self._family_server
        with family_server.administering(f"make the {family_server.config.family} database {self.wanted!r}"):
            if self.database is None and not self.building:
                if len(self._failures) >= _BUILDS:
                    raise MigrationError(str(self._failures[-1])) from self._failures[-1].__cause__
                self.server = server
                migration = family_server.migration(
                    self.app_name, server, lambda name: setattr(self, "building", name)
                )
                try:
                    self.database = family_server.admin(server).acquire(self.wanted, migration)
                except MigrationError as error:
                    self._failures.append(error)
                    raise
                self._publish()

    def store_as(self, name: str) -> None:
        """Have cassettes call the database `name`, in place of the application's name for it."""
        self._stored_name = name
        self._publish()

    def use_reservation(self, reservation: Reservation) -> None:
        """Take the name that `reservation` holds."""
        self.reservation = reservation
        self._publish()

    def expect_creation(self) -> None:
        """Note that a statement is about to create the database, and have its next use mark it."""
        if self.reservation is not None:
            self.reservation.expect_creation()
            self._epoch = -1

    def open(self) -> None:
        """Make the database exist, without preparing it."""
        if user_callbacks.active.get():
            if self.database is None and not self.building:
                self._start(self)
            return
        with self._family_server.lock:
            self._start(self)

    def ensure_ready(self) -> None:
        """Make the database exist, and prepare it if this is its first use in the current test."""
        scopes = self._scopes
        if user_callbacks.active.get():
            self.open()
        elif self._epoch != scopes.epoch:
            self._take_lock()
            try:
                epoch = scopes.epoch
                if self._epoch != epoch:
                    self._enter()
                    self._epoch = epoch
            finally:
                self._family_server.lock.release()

    def _take_lock(self) -> None:
        """`prepare` holds the lock, and may itself be waiting for this thread, which serves a connection."""
        while not self._family_server.lock.acquire(timeout=1):
            if self._preparing_since and time.monotonic() - self._preparing_since > PREPARE_TIMEOUT:
                raise HarnessError(
                    f"prepare({self.name!r}) has kept a connection waiting for {PREPARE_TIMEOUT} s. "
                    "If it uses a connection or pool of the tests', let it open its own."
                )

    def _enter(self) -> None:
        scopes, databases = self._scopes, [self, *self.with_same_label]
        self._family_server.catch_up()
        for database in databases:
            database.prepare_once()
        if self.reservation is not None:
            with self._family_server.administering(f"mark {self.name!r}"):
                self.reservation.mark()
        for scope in scopes.long_lived:
            if scope is not scopes.current and scope.cassette.is_behind(self.label):
                scope.cassette.catch_up(self.label)
                for database in databases:
                    scope.keep(database)
        scopes.current.touched.update(databases)

    def prepare_once(self) -> None:
        """Do the work of `ensure_ready`, but send no replayed writes. The caller holds the server's lock."""
        self._start(self)
        scopes = self._scopes
        if not self.used_in_turn:
            self._prepare()
        elif scopes.current.long_lived and self not in scopes.current.touched:
            # What was written so far in this turn must not outlast those who wrote it.
            next((s for s in reversed(scopes.stack) if self in s.touched), scopes.stack[0]).keep(self)

    def _prepare(self) -> None:
        prepare, earlier = self._family_server.options.prepare, self._turn
        if prepare is Default.RESET:
            if self.database is not None:
                with self._family_server.administering(f"reset {self.name!r}"):
                    left_open = self.database.reset()
                self._titles.appendleft(earlier.title if earlier else _UNKNOWN)
                for note in left_open:
                    age = note.resets if isinstance(note, LateReport) else 0
                    title = self._titles[age] if age < len(self._titles) else _UNKNOWN
                    self._family_server.run.warn(f"{title}: {note}")
        elif prepare is not None and self._scopes.turn.is_test:
            self._preparing_since = time.monotonic()
            self.shown.add(ANY_HOST)
            try:
                user_callbacks.call(prepare, self.name)
            finally:
                self._preparing_since = 0
        self._turn = self._scopes.turn

    def skip_prepare(self) -> None:
        """Treat the database as prepared for the current test."""
        self._turn = self._scopes.turn

    def checkpoint(self) -> object | None:
        """Add the present content to the baseline. Return that layer, or `None` if nothing changed."""
        if self.database is None or not self.resets:
            return None
        with self._family_server.administering(f"keep a fixture's rows in {self.name!r}"):
            return self.database.checkpoint()

    def release(self, layer: object) -> None:
        """Remove `layer`, a result of `checkpoint()`, from the baseline."""
        assert self.database is not None
        with self._family_server.administering(f"remove a fixture's rows from {self.name!r}"):
            self.database.release(layer)

    def keep(self, test: str) -> str:
        """Copy what the failed `test` left, and return a line that says where it is."""
        assert self.database is not None
        assert self.server is not None
        with self._family_server.administering(f"keep a copy of {self.name!r}"):
            name = self.database.keep(test)
        return f"kept the database of {test}: {replace(self.server, password='').url_for(name)}"

    def watch(self, connection: object, is_open: Callable[[Any], bool]) -> None:
        """Assume that every test uses the database while `is_open(connection)` is true."""
        if user_callbacks.active.get():
            return
        try:
            reference = weakref.ref(connection)
        except TypeError:
            self.unwatched = True
            return
        with self._family_server.lock:
            if len(self._connections) % 64 == 63:
                self._forget_closed()
            self._connections.append((reference, is_open))

    def _forget_closed(self) -> None:
        def alive(reference: weakref.ref[Any], is_open: Callable[[Any], bool]) -> bool:
            with contextlib.suppress(Exception):
                return (connection := reference()) is not None and is_open(connection)
            return False

        self._connections = [pair for pair in self._connections if alive(*pair)]

    def may_be_used_unseen(self) -> bool:
        """Return whether a test could use the database without a hook's noticing."""
        with self._family_server.lock:
            self._forget_closed()
            return self.handed_out or self.unwatched or bool(self._connections)
