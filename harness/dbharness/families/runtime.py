"""How the config instances reach the run that is in progress, without importing it."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from dbharness.cassette.deck import Deck
    from dbharness.families.address import Address, Route, Target
    from dbharness.families.admin import TruncateResult
    from dbharness.families.config import DbConfig
    from dbharness.settings import Settings


class Router(Protocol):
    """One family's state in one process."""

    def names(self) -> list[str]: ...

    def reroute(self, name: str) -> str: ...

    def manual(self, name: str) -> str: ...

    def route(self, address: Address) -> Route: ...

    def target(self, address: Address) -> Target: ...

    def truncate(self, name: str, connect_kwargs: Mapping[str, Any]) -> TruncateResult: ...

    def restart(self) -> None: ...

    def create(self, names: Sequence[str], connect_kwargs: Mapping[str, Any]) -> None: ...


class Runtime(Protocol):
    @property
    def settings(self) -> Settings: ...

    @property
    def deck(self) -> Deck: ...

    @property
    def holds_node_mutex(self) -> bool: ...

    @property
    def has_cassettes(self) -> bool: ...

    @property
    def after_test(self) -> list[Callable[[str], None]]: ...

    def warn(self, text: str) -> None: ...

    def catch_up(self, store: str) -> None:
        """Send a database that is never reset what the living fixtures have so far only replayed."""

    def replaced_environment(self) -> Mapping[str, tuple[str, str | None]]:
        """The variables that are set for child programs now: each one's value, and the value that it had."""

    def configured(self, config: DbConfig) -> None:
        """`configure()` was called."""

    def router(self, config: DbConfig) -> Router: ...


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
