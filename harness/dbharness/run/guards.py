"""Checks that code which disturbs other workers runs only in a test that is marked for it."""

from __future__ import annotations

import functools
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from dbharness.errors import ConfigError, HarnessError
from dbharness.families import runtime
from dbharness.run.state import Run


def _run() -> Run | None:
    run = runtime.current()
    return run if isinstance(run, Run) else None


def assert_main_worker() -> None:
    """Raise `HarnessError` in a test that is not marked `db_main_worker`."""
    __tracebackhide__ = True
    if (run := _run()) is not None and not run.pinned_to_main:
        raise HarnessError(
            f"{run.scopes.turn.title} does something that only the main worker may do. "
            "Mark the test with @pytest.mark.db_main_worker."
        )


def assert_node_mutex() -> None:
    """Raise `HarnessError` in a test that is not marked `db_node_mutex`."""
    __tracebackhide__ = True
    if (run := runtime.current()) is not None and not run.holds_node_mutex:
        raise HarnessError(
            f"{run.scopes.turn.title if isinstance(run, Run) else 'A child process'} does something that "
            "would disturb other tests on this machine. Mark the test with @pytest.mark.db_node_mutex."
        )


def assert_main_worker_at(target: str) -> None:
    """Call `assert_main_worker()` before `target`, a `package.module.function`, for the rest of the run."""
    _guard(target, assert_main_worker)


def assert_node_mutex_at(target: str) -> None:
    """Call `assert_node_mutex()` before `target`, a `package.module.function`, for the rest of the run."""
    _guard(target, assert_node_mutex)


def _guard(target: str, check: Callable[[], None]) -> None:
    path, _, name = target.rpartition(".")
    try:
        owner = pkgutil.resolve_name(path)
        found = inspect.getattr_static(owner, name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ConfigError(f"{target!r} must name a function, as 'package.module.function': {error}") from None
    kind = type(found) if isinstance(found, staticmethod | classmethod) else None
    function = found.__func__ if kind else found
    if not callable(function) or isinstance(function, type):
        raise ConfigError(f"{target!r} is not a function. For a class, name its __init__.")

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        __tracebackhide__ = True
        check()
        return function(*args, **kwargs)

    @functools.wraps(function)
    async def checked_async(*args: Any, **kwargs: Any) -> Any:
        return await checked(*args, **kwargs)

    guarded = checked_async if inspect.iscoroutinefunction(function) else checked
    if (run := _run()) is not None:
        run.patches.set(owner, name, kind(guarded) if kind else guarded)
