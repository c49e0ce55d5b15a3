"""Who is using the databases now: a test, a shared fixture, or a module that is being imported.

Each has a cassette. What a lasting one writes is a layer of the baseline until it ends.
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

    def keep(self, copy: WorkerDatabase) -> None:
        """Make what the copy holds now last as long as this scope."""
        if (layer := copy.checkpoint()) is not None:
            self.layers.append((copy, layer))


@dataclass(frozen=True, eq=False)
class Turn:
    """A stretch of time at whose first use of a database it is prepared."""

    title: str
    is_test: bool = False


class Scopes:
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
        return self.stack[-1]

    def new_turn(self, turn: Turn) -> None:
        self.turn = turn
        self.epoch += 1

    def push(self, scope: Scope) -> None:
        self.stack.append(scope)
        self.epoch += 1

    def pop(self, scope: Scope) -> None:
        self.stack.remove(scope)
        self.epoch += 1

    def set_up(self, scope: Scope) -> None:
        """A lasting scope has been set up, and leaves the stack."""
        self.pop(scope)
        scope.cassette.set_up()
        if scope.cassette.used or scope.touched or scope.insists:
            self.long_lived.append(scope)
        for copy in scope.touched:
            scope.keep(copy)

    def end(self, scope: Scope) -> None:
        scope.cassette.end()
        if scope in self.stack:
            self.pop(scope)
        if scope in self.long_lived:
            self.long_lived.remove(scope)
        while scope.layers:
            copy, layer = scope.layers.pop()
            copy.release(layer)

    def idle_after(self, mode: CassetteMode) -> None:
        """Between tests, a pool's background thread must not go live if the last test did not."""
        idle = Cassette(
            self.off_cassette.spec, CassetteMode.LIVE if mode.needs_server else CassetteMode.REPLAY
        )
        self.stack[0] = Scope(idle, insists=False)


class ScopedCassetteManager(CassetteManager):
    """Plays the current scope's cassette."""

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
