"""Who is using the databases now: a test, a shared fixture, or a module that is being imported.

Each has a tape. What a lasting one writes is a layer of the baseline until it ends.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from dbharness.cassette.cassette import Label, Role, Tape
from dbharness.cassette.manager import Deck
from dbharness.run import user_callbacks
from dbharness.settings import Settings

if TYPE_CHECKING:
    from dbharness.run.worker_database import Copy


@dataclass(eq=False)
class Scope:
    tape: Tape
    lasting: bool = False
    insists: bool = True
    """False when it is on cassette only in case, so that a family without cassettes may run live in it."""
    fixture: object = None
    own_label: Callable[[], Label] | None = None
    """A live test's cassette, which `adbc_replay.wrap()` may yet put it on."""
    missed: bool = False
    """The run's summary has counted a miss of it."""
    touched: set[Copy] = field(default_factory=set)
    layers: list[tuple[Copy, object]] = field(default_factory=list)

    def keep(self, copy: Copy) -> None:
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
        label = Label("Code outside any test", "", settings.rootdir)
        self.off_tape = Tape(label, Role.LIVE)
        self.stack = [Scope(self.off_tape, insists=False)]
        self.lasting: list[Scope] = []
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
        scope.tape.set_up()
        if scope.tape.used or scope.touched or scope.insists:
            self.lasting.append(scope)
        for copy in scope.touched:
            scope.keep(copy)

    def end(self, scope: Scope) -> None:
        scope.tape.end()
        if scope in self.stack:
            self.pop(scope)
        if scope in self.lasting:
            self.lasting.remove(scope)
        while scope.layers:
            copy, layer = scope.layers.pop()
            copy.release(layer)

    def idle_after(self, role: Role) -> None:
        """Between tests, a pool's background thread must not go live if the last test did not."""
        idle = Tape(self.off_tape.label, Role.LIVE if role.needs_server else Role.REPLAY)
        self.stack[0] = Scope(idle, insists=False)


class ScopedDeck(Deck):
    """Plays the current scope's tape."""

    def __init__(self, settings: Settings, scopes: Scopes) -> None:
        self._scopes = scopes
        super().__init__(settings.cassette_dir, settings.mode, scopes.current.tape)
        self.secrets.keys, self.secrets.result_keys = settings.scrub_keys, settings.scrub_result_keys

    @property
    def tape(self) -> Tape:
        return self._scopes.off_tape if user_callbacks.active.get() else self._scopes.stack[-1].tape

    @tape.setter
    def tape(self, tape: Tape) -> None:
        self._scopes.current.tape = tape
