"""Fixed inputs in child processes.

A child is a sender with a name of its own, so no two processes draw the same values. It keeps its own random
streams. It reads the clock of the pytest process, which therefore stores the child's readings with its own.
A test's child stays in that test's scope. A shared fixture's child serves many tests, and follows the current
scope as a thread does.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from typing import Any, cast

from dbharness.inputs.clock import Clock
from dbharness.inputs.scope import InputScope
from dbharness.inputs.source import InputSource
from dbharness.senders import model

Ask = Callable[..., Any]
"""Sends a question and its arguments to `answer` in the pytest process. Gives None once that has ended."""

_CLOCK_METHODS = ("read", "start_sleep", "end_sleep")


def describe_child(source: InputSource) -> dict[str, Any] | None:
    """Name a child that starts now. Return None if it must have real inputs."""
    scope = source.scope()
    if scope is None or scope is source.outside or source.is_harness_at_work():
        return None
    return {
        "rootdir": source.rootdir,
        "clock_start": source.clock_start,
        "process": source.new_sender("process"),
        "scope": scope.streams.name,
        "follows": scope.outlives_tests,
    }


def answer(source: InputSource, living: Iterable[InputScope], question: str, arguments: list[Any]) -> Any:
    """Answer a child's question, in the pytest process."""
    if question == "start":
        return describe_child(source)
    if question == "scope":
        scope = source.current()
        return None if scope is None or scope is source.outside else scope.streams.name
    name, *arguments = arguments
    clock = next((scope.clock for scope in living if scope.streams.name == name), None)
    if clock is None:
        return None
    return getattr(clock, question)(*arguments) if question in _CLOCK_METHODS else clock.latest


def become_child(source: InputSource, child: dict[str, Any] | None, ask: Ask) -> None:
    """Make `source` serve the child process that `describe_child` has described."""
    if child is None:
        source.current = lambda: None
        source.process = (
            f"unnamed {source.real_time_ns()}"  # Its imports must not repeat the parent's values.
        )
        return
    scopes: dict[str, InputScope] = {}
    asking = threading.local()

    def ask_once(*arguments: Any) -> Any:
        """A signal handler may read the clock while a question is under way."""
        if getattr(asking, "busy", False):
            return None
        asking.busy = True
        try:
            return ask(*arguments)
        finally:
            asking.busy = False

    def current() -> InputScope | None:
        name = ask_once("scope") if child["follows"] else child["scope"]
        if name is not None and name not in scopes:
            clock = cast(Clock, _ParentClock(name, ask_once, source.real_time))
            scopes[name] = InputScope(name, clock, outlives_tests=child["follows"])
            scopes[name].senders = {source.process} if name == child["scope"] else set()
        return scopes.get(name)

    source.process, source.current = child["process"], current
    model.current().input_name = source.process


class _ParentClock:
    """The clock of a scope in the pytest process. After that scope has ended, it gives the real time."""

    def __init__(self, scope: str, ask: Ask, real_time: Callable[[], int]) -> None:
        self._scope, self._ask, self._real_time = scope, ask, real_time

    @property
    def latest(self) -> int:
        return self._ask("latest", self._scope) or self._real_time()

    def read(self, sender: str, site: str, near_project: bool = False) -> int:
        return self._ask("read", self._scope, sender, site, near_project) or self._real_time()

    def start_sleep(self, sender: str, duration: int) -> int:
        return self._ask("start_sleep", self._scope, sender, duration) or 0

    def end_sleep(self, sender: str, duration: int, end: int) -> None:
        self._ask("end_sleep", self._scope, sender, duration, end)
