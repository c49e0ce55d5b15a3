"""Track who is using the databases now: a test, a shared fixture, or a module that is being imported.

Each of these is a scope, with a cassette of its own. Scopes form a stack, since a fixture is set up during a
test. What a long-lived scope, such as a shared fixture's, writes is a layer of the baseline until it ends.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from dbharness.cassette.cassette import Cassette, CassetteMode, CassetteSpec
from dbharness.cassette.manager import CassetteManager
from dbharness.run import user_callbacks
from dbharness.settings import Settings

if TYPE_CHECKING:
    from dbharness.run.worker_database import WorkerDatabase


@dataclass(eq=False)
class Scope:
    """A test, shared fixture or import, with its cassette and the databases that it has used."""

    cassette: Cassette
    long_lived: bool = False
    insists: bool = True
    """False when it is on cassette only in case, so that a family without cassettes may run live in it."""
    fixture: object = None
    own_spec: Callable[[], CassetteSpec] | None = None
    """A live test's cassette, which `adbc_replay.wrap()` may yet put it on."""
    missed: bool = False
    """The run's summary has counted a miss of it."""
    touched: set[WorkerDatabase] = field(default_factory=set)
    layers: list[tuple[WorkerDatabase, object]] = field(default_factory=list)

    def keep(self, worker_database: WorkerDatabase) -> None:
        """Make what `worker_database` holds now last as long as this scope."""
        if (layer := worker_database.checkpoint()) is not None:
            self.layers.append((worker_database, layer))


@dataclass(frozen=True, eq=False)
class Turn:
    """A test, or the time before the first test. A database is prepared at its first use in each."""

    title: str
    is_test: bool = False


class Scopes:
    """The scopes of one process. `settings` gives the rootdir."""

    def __init__(self, settings: Settings) -> None:
        spec = CassetteSpec("Code outside any test", "", settings.rootdir)
        self.off_cassette = Cassette(spec, CassetteMode.LIVE)
        self.stack = [Scope(self.off_cassette, insists=False)]
        self.long_lived: list[Scope] = []
        """In the order in which they were set up."""
        self.turn = Turn("An import")
        self.epoch = 0
        """Grows with each change to the above."""

    @property
    def current(self) -> Scope:
        """The innermost scope."""
        return self.stack[-1]

    def new_turn(self, turn: Turn) -> None:
        """Begin `turn`, in which each database is prepared again."""
        self.turn = turn
        self.epoch += 1

    def push(self, scope: Scope) -> None:
        """Make `scope` the current one."""
        self.stack.append(scope)
        self.epoch += 1

    def pop(self, scope: Scope) -> None:
        """Take `scope` off the stack."""
        self.stack.remove(scope)
        self.epoch += 1

    def set_up(self, scope: Scope) -> None:
        """Take the long-lived `scope` off the stack after its set-up, and add its writes to the baseline."""
        self.pop(scope)
        scope.cassette.set_up()
        if scope.cassette.used or scope.touched or scope.insists:
            self.long_lived.append(scope)
        for worker_database in scope.touched:
            scope.keep(worker_database)

    def end(self, scope: Scope) -> None:
        """End `scope`, and remove its writes from the baseline."""
        scope.cassette.end()
        if scope in self.stack:
            self.pop(scope)
        if scope in self.long_lived:
            self.long_lived.remove(scope)
        while scope.layers:
            worker_database, layer = scope.layers.pop()
            worker_database.release(layer)

    def idle_after(self, mode: CassetteMode) -> None:
        """Choose the mode between tests from `mode`, the last test's.

        A pool's background thread must not reach a server if the last test did not.
        """
        idle = Cassette(
            self.off_cassette.spec, CassetteMode.LIVE if mode.needs_server else CassetteMode.REPLAY
        )
        self.stack[0] = Scope(idle, insists=False)


class ScopedCassetteManager(CassetteManager):
    """A cassette manager whose current cassette is that of the current one of `scopes`."""

    def __init__(self, settings: Settings, scopes: Scopes) -> None:
        self._scopes = scopes
        super().__init__(settings.cassette_dir, settings.mode, scopes.current.cassette)
        self.secrets.keys, self.secrets.result_keys = settings.scrub_keys, settings.scrub_result_keys

    @property
    def current(self) -> Cassette:
        return self._scopes.off_cassette if user_callbacks.active.get() else self._scopes.stack[-1].cassette

    @current.setter
    def current(self, cassette: Cassette) -> None:
        self._scopes.current.cassette = cassette
