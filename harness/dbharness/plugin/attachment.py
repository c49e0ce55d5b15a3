"""Attach the harness to a pytest run, and detach it at the end.

`attach()` lets the configs find the run through `families.runtime`. It creates the run at once only if the
settings need that. When pytest ends, the run is closed, and its hooks stay to refuse late connections.
"""

from __future__ import annotations

import contextlib
import functools
import os
import traceback
from typing import TYPE_CHECKING, cast

import pytest

from dbharness import OwnModuleFinder
from dbharness.families import runtime
from dbharness.plugin import compat, options, state

if TYPE_CHECKING:
    from dbharness.run.state import Run

_TERMINAL: pytest.StashKey[int] = pytest.StashKey()

_MARKERS = frozenset(marker.partition(":")[0].partition("(")[0] for marker in options.MARKERS)
_FIXTURES = frozenset(
    [f"{family}_{kind}" for family in options.FAMILIES for kind in ("url", "server")]
    + ["adbc_connect", "adbc_pool", "adbc_replay", "db_engine", "async_db_engine"]
)


def attach(config: pytest.Config, *, early: bool) -> None:
    """Point the configs at the pytest run with `config`. `early` says that no conftest.py has run."""
    if state.START in config.stash:
        return
    config.stash[state.START] = lambda: _start(config)
    options.check(config)
    provider = functools.partial(state.get_run, config)
    runtime.leave_parent()
    nested = _is_inside_pytest()
    _take_over_from_ended_run()
    notes = _fix_inputs(config, early=early) if config.getini("db_deterministic") else []
    runtime.providers.append(provider)
    config.add_cleanup(functools.partial(_detach, config, provider, nested=nested))
    if config.getini("db_volatile"):  # A conftest.py may generate ids before it configures a family.
        OwnModuleFinder.install()
        from dbharness.cassette.volatile import ids

        config.add_cleanup(ids.track())
    on_cassette = config.getini("adbc_auto_patch") or config.getini("db_cassettes") == "all"
    if runtime.early or on_cassette or config.getini("db_deterministic") or config.getini("db_strict"):
        run = state.get_run(config)
        run.notes += notes
        while runtime.early:
            run.configured(runtime.early.pop())


def _start(config: pytest.Config) -> None:
    OwnModuleFinder.install()
    from dbharness.plugin.start import start

    start(config, functools.partial(_progress, config))


def _fix_inputs(config: pytest.Config, *, early: bool) -> list[str]:
    OwnModuleFinder.install()
    from dbharness.plugin import input_hooks

    hooks, notes = input_hooks.install(config, early=early)
    if hooks is not None:
        config.stash[state.INPUT_HOOKS] = hooks
    return notes


def _is_inside_pytest() -> bool:
    """Return whether this process is in another pytest run, with or without this plugin."""
    modules = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None))
    return bool(runtime.providers) or compat.SESSION in modules


def _take_over_from_ended_run() -> None:
    """After a second `pytest.main()`, Python may not run a conftest.py again. Its families stay rerouted."""
    if runtime.ended:
        run = cast("Run", runtime.ended.pop())
        run.driver_patches.undo()
        runtime.early.extend(run.rerouted_families())


def _detach(config: pytest.Config, provider: functools.partial[Run], *, nested: bool) -> None:
    """Close the run. Its hooks stay and refuse late connections, unless an outer pytest run goes on."""
    run = config.stash.get(state.RUN, None)
    try:
        if run is not None:
            run.close()
    finally:
        if run is not None and run.rerouted_families() and not nested:
            runtime.ended.append(run)
        elif run is not None:
            run.driver_patches.undo()
        runtime.providers.remove(provider)


def ask_for_harness(items: list[pytest.Item]) -> bool:
    """Return whether any of the tests `items` has one of the harness's markers or fixtures."""
    fixtures = {name for item in items for name in getattr(item, "fixturenames", ())}
    parents = {id(item.parent): item.parent for item in items}.values()
    marks = {mark.name for parent in parents if parent for mark in parent.iter_markers()}
    marks |= {mark.name for item in items for mark in item.own_markers}
    return bool(fixtures & _FIXTURES or marks & _MARKERS)


def keep_terminal(config: pytest.Config) -> None:
    """Keep a copy of stderr on the stash of `config`. Call it while pytest is not capturing."""
    with contextlib.suppress(OSError):
        config.stash[_TERMINAL] = handle = os.dup(2)
        config.add_cleanup(lambda: os.close(handle))


def _progress(config: pytest.Config, text: str) -> None:
    with contextlib.suppress(OSError):
        os.write(config.stash.get(_TERMINAL, 2), f"dbharness: {text}\n".encode(errors="replace"))
