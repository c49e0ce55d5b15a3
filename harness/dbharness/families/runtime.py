"""How the config instances reach the run that is in progress, without importing it."""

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
"""The last gives the current run. There are several only while pytest runs inside pytest."""

early: list[DbConfig] = []
"""Configured before pytest had loaded the plugin."""

bypassed: ContextVar[frozenset[object]] = ContextVar("dbharness_bypassed", default=frozenset())
"""The configs whose hooks are off in this context."""

EVERY_FAMILY = object()

_PARENT = "_dbharness_parent"
"""The attribute of `sys` that `run/child_site/sitecustomize.py` sets in a test's Python child."""


def current() -> Runtime | None:
    if providers:
        return providers[-1]()
    parent = vars(sys).get(_PARENT)
    return None if parent is None else parent.runtime()


def leave_parent() -> None:
    """A pytest that a test starts is a run of its own."""
    if (parent := vars(sys).pop(_PARENT, None)) is not None:
        parent.leave()


@contextlib.contextmanager
def bypass(which: object = EVERY_FAMILY) -> Iterator[None]:
    token = bypassed.set(bypassed.get() | {which})
    try:
        yield
    finally:
        bypassed.reset(token)
