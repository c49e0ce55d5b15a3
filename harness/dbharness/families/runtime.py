"""Let the configs find the pytest run that is in progress, and turn rerouting off for a block.

The plugin registers its run in `providers`. In a test's Python child process, an attribute of `sys` leads to
the parent's run instead. A run that has ended stays in `ended`, from where it refuses late connections.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dbharness.families.config import DbConfig
    from dbharness.families.protocols import Runtime

providers: list[Callable[[], Runtime]] = []
"""Functions that return a run. The last is current; there are several only if pytest runs inside pytest."""

ended: list[Runtime] = []
"""The process's last run, if it has ended and had rerouted a family. The next run empties the list."""

early: list[DbConfig] = []
"""The configs whose `configure()` was called before pytest had loaded the plugin."""

bypassed: ContextVar[frozenset[object]] = ContextVar("dbharness_bypassed", default=frozenset())
"""The configs whose hooks are off in this context."""

EVERY_FAMILY = object()

_PARENT = "_dbharness_parent"
"""The attribute of `sys` that `run/child_site/sitecustomize.py` sets in a test's Python child."""


def current() -> Runtime | None:
    """Return the run that is in progress or has ended, or `None` outside pytest."""
    if providers:
        return providers[-1]()
    if ended:
        return ended[0]
    parent = vars(sys).get(_PARENT)
    return None if parent is None else parent.runtime()


def leave_parent() -> None:
    """Stop using the parent process's run. A pytest that a test starts is a run of its own."""
    if (parent := vars(sys).pop(_PARENT, None)) is not None:
        parent.leave()


@contextlib.contextmanager
def bypass(which: object = EVERY_FAMILY) -> Iterator[None]:
    """Turn rerouting off in this thread or task, for the config `which` or for every family."""
    token = bypassed.set(bypassed.get() | {which})
    try:
        yield
    finally:
        bypassed.reset(token)
