"""Connect a child process's fixed inputs to the pytest process. `inputs/children.py` says what they share."""

from __future__ import annotations

import functools
import importlib.util
import os
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dbharness.errors import HarnessError
from dbharness.inputs import children, randomness
from dbharness.inputs.hooks import InputHooks
from dbharness.inputs.source import InputSource
from dbharness.patching import Patches

if TYPE_CHECKING:
    from dbharness.run.child import ChildRun


def pass_to_forks(source: InputSource, patches: Patches, connect: Callable[[], ChildRun | None]) -> None:
    """Give each fork inputs of its own. `connect` makes a new connection to the pytest process."""
    if not hasattr(os, "register_at_fork"):
        return
    forking, undone = threading.local(), threading.Event()
    patches.on_undo(undone.set)  # A fork handler cannot be removed.

    def before() -> None:
        if not undone.is_set():
            forking.child = children.describe_child(source)

    def in_child() -> None:
        if not undone.is_set():
            _become_child(source, forking.child, connect())

    os.register_at_fork(before=before, after_in_child=in_child)


def adopt(child: dict[str, Any], patches: Patches, connect: Callable[[], ChildRun]) -> None:
    """Install the hooks in a Python that was started anew, as the child that the pytest process describes."""
    if importlib.util.find_spec("time_machine") is None:  # It is another environment's Python.
        return
    source = InputSource(child["rootdir"], child["clock_start"])
    _become_child(source, child, connect())
    InputHooks(source, patches)
    pass_to_forks(source, patches, connect)


def _become_child(source: InputSource, child: dict[str, Any] | None, parent: ChildRun | None) -> None:
    children.become_child(source, child, functools.partial(_ask, parent))
    if child is not None:
        randomness.restart_generators(f"{child['scope']} {child['process']}")


def _ask(parent: ChildRun | None, *question: Any) -> Any:
    try:
        return parent.ask("inputs", *question) if parent else None
    except HarnessError:
        return None  # The pytest process has ended.
