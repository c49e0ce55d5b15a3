"""Give each hook its value: from the current scope, from the module that is being imported, or the real one.

One `InputSource` serves a whole process. Its methods return None where the caller must get a real value.
"""

from __future__ import annotations

import contextlib
import hashlib
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from dbharness.inputs.callers import Caller, Callers
from dbharness.inputs.clock import FRACTION, SECOND, Clock
from dbharness.inputs.scope import InputScope, Streams
from dbharness.senders import model

LEVELS = ("import", "migration", "session", "package", "module", "class", "function")
"""Each level starts a second after the one before, so a fixture's rows are older than those of its tests."""


class InputSource:
    """`clock_start` is the logical clock's first moment, in seconds since 1970."""

    def __init__(self, rootdir: str, clock_start: int) -> None:
        self.rootdir, self.clock_start = rootdir, clock_start
        self.callers = Callers(rootdir)
        self.real_time_ns: Callable[[], int] = time.time_ns
        self.outside = InputScope("outside any test", self.new_clock("import"))
        """Serves collection, and the project's own pytest hooks."""
        self.current: Callable[[], InputScope | None] = lambda: self.outside
        """Gives None while a test with real inputs runs."""
        self.is_harness_at_work: Callable[[], bool] = lambda: False
        self.migrations: list[InputScope] = []
        self.process = ""
        """In a child process, its name as a sender."""
        self._override: ContextVar[InputScope | None] = ContextVar("dbharness_input_scope", default=None)
        self._shared_streams: dict[str, Streams] = {}

    def start_of(self, level: str) -> int:
        return (self.clock_start + LEVELS.index(level)) * SECOND + FRACTION

    def real_time(self) -> int:
        return self.real_time_ns() // 1000

    def new_clock(self, level: str) -> Clock:
        return Clock(self.start_of(level), self.real_time)

    def scope(self) -> InputScope | None:
        return self._override.get() or self.current()

    @contextlib.contextmanager
    def migrating(self, name: str) -> Iterator[None]:
        """Give a migration inputs of its own, whichever test happens to need it first."""
        scope = InputScope(f"migration of {name}", self.new_clock("migration"))
        self.migrations.append(scope)
        token, sender = self._override.set(scope), model.current()
        own_name, sender.input_name = sender.input_name, ""
        try:
            yield
        finally:
            sender.input_name = own_name
            self._override.reset(token)

    # Senders

    def current_sender(self) -> str:
        """Return the name of the running thread, task or process. That of the test's own thread is empty."""
        return model.current().input_name or ""

    def new_sender(self, kind: str) -> str | None:
        """Name a sender that the running one starts. `kind` says what it will run."""
        scope = self.scope()
        if scope is None:
            return None
        parent = self.current_sender()
        lineage = ascii((parent, kind, scope.streams.count("sender", parent, kind)))
        name = hashlib.sha256(lineage.encode()).hexdigest()[:10]
        scope.senders.add(name)
        return name

    # Values

    def find(self) -> tuple[InputScope, Caller] | None:
        """Return the scope that serves the running hook's caller, and that caller."""
        caller = None if self.is_harness_at_work() else self.callers.find()
        if caller is None:
            return None
        if caller.module:
            return self.outside, caller
        scope = self.scope()
        if scope is None or (scope is self.outside and not caller.from_project):
            return None
        return scope, caller

    def stream(self) -> tuple[Streams, tuple[str, ...]] | None:
        """Return the streams that serve the running hook's caller, and the key of its own."""
        found = self.find()
        if found is None:
            return None
        scope, caller = found
        if caller.cached_call:
            return self.shared_streams(caller.cached_call), (self.process, caller.site)
        if caller.module:
            return self.shared_streams(f"import of {caller.module}"), (self.process, caller.site)
        return scope.streams, (self.current_sender(), caller.site)

    def shared_streams(self, name: str) -> Streams:
        return self._shared_streams.setdefault(name, Streams(name))

    def forget_streams(self, name: str) -> None:
        self._shared_streams.pop(name, None)

    def random_bytes(self, size: int) -> bytes | None:
        found = self.stream()
        return None if found is None else found[0].draw(found[1], size)

    def read_clock(self) -> int | None:
        """Return the caller's time, in microseconds since 1970."""
        found = self.find()
        if found is None:
            return None
        scope, caller = found
        if caller.module:
            count = self.shared_streams(f"import of {caller.module}").count("clock")
            return self.start_of("import") + 20 * count
        if _is_for_a_log_record():  # The log level must not move the clock.
            return scope.clock.latest
        return scope.clock.read(self.current_sender(), caller.site, caller.near_project)


def _is_for_a_log_record() -> bool:
    frame = sys._getframe(2)
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(("dbharness.", "time_machine")):
        frame = frame.f_back
    return frame.f_globals.get("__name__") == "logging"
