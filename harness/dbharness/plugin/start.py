"""Create the `Run`, and register the plugins that serve it.

This happens only when a project first uses the harness, so other pytest runs import none of them.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING, Any

import pytest

from dbharness.families import runtime
from dbharness.families.builtin import CONFIGS
from dbharness.plugin import options, state, tracebacks
from dbharness.plugin.cache_restorer import CacheRestorer
from dbharness.plugin.child_processes import ChildProcesses
from dbharness.plugin.collection import Collection
from dbharness.plugin.distributed.worker import Scheduling
from dbharness.plugin.lifecycle import Lifecycle
from dbharness.plugin.masking import Masking
from dbharness.plugin.rounds import Rounds
from dbharness.plugin.shared_fixtures import SharedFixtures
from dbharness.plugin.summary import summary_of
from dbharness.plugin.unhooked_drivers import UnhookedDrivers
from dbharness.run.state import Run
from dbharness.settings import Worker

if TYPE_CHECKING:
    from dbharness.plugin.deterministic import Deterministic

CONTROLLER = 99
"""The number of xdist's controller, which imports conftest.py too, and so may connect."""


def start(config: pytest.Config, progress: Callable[[str], None]) -> None:
    """Put a new run on the stash of `config`. `progress` shows a line while a server starts."""
    given = getattr(config, "workerinput", None) or _early_workerinput() or {}
    run = config.stash[state.RUN] = Run(options.settings_of(config), _worker(config, given), progress)
    scheduling = Scheduling(run, given.get("dbharness", {}))
    collection = Collection(run, config)
    lifecycle = Lifecycle(run, collection)
    shared = SharedFixtures(run, collection, lifecycle)
    # pytest calls the last one first. So those for inputs come first here, and find each scope made.
    restorer = CacheRestorer(run)
    deterministic = _deterministic(config, run, collection, restorer)
    for_inputs = [restorer] if deterministic is None else [restorer, deterministic]
    for plugin in (*for_inputs, scheduling, collection, lifecycle, shared, Masking(run.cassettes.secrets)):
        config.pluginmanager.register(plugin, f"dbharness-{type(plugin).__name__.lower()}")
    config.pluginmanager.register(ChildProcesses(run, collection), "dbharness-children")
    config.pluginmanager.register(tracebacks)
    if run.settings.mode == "update" or (run.cassettes.recording and deterministic is not None):
        config.pluginmanager.register(Rounds(run, lifecycle, shared, deterministic), "dbharness-rounds")
    summary_of(config).run = run
    if run.settings.strict:
        config.pluginmanager.register(UnhookedDrivers(run), "dbharness-unhooked-drivers")
    if (run.settings.all_on_cassette and run.settings.mode != "off") or run.settings.strict:
        for family in CONFIGS.values():
            run.hook(family)


def _deterministic(
    config: pytest.Config, run: Run, collection: Collection, restorer: CacheRestorer
) -> Deterministic | None:
    if state.INPUT_HOOKS not in config.stash:
        return None
    from dbharness.plugin.deterministic import Deterministic

    return Deterministic(run, collection, config.stash[state.INPUT_HOOKS], restorer)


def _worker(config: pytest.Config, given: dict[str, Any]) -> Worker:
    if given:
        number = int("".join(filter(str.isdecimal, given["workerid"])) or 0)
        ours = given.get("dbharness", {"number": number, "main": number == 0})
        return Worker(given["testrunuid"], ours["number"], given["workercount"], ours["main"])
    flags = config.known_args_namespace
    controls = getattr(flags, "numprocesses", None) or getattr(flags, "tx", None)
    return Worker(os.urandom(16).hex(), CONTROLLER if controls else 0, is_main=not controls)


def _early_workerinput() -> Any:
    """xdist sets `config.workerinput` only after conftest.py has run.

    Its environment variables are there in time, but a pytest that a test starts inherits them too.
    """
    frame: FrameType | None = sys._getframe()
    while frame is not None and len(runtime.providers) == 1:
        if frame.f_globals.get("__name__") == "__channelexec__" and "workerinput" in frame.f_globals:
            return frame.f_globals["workerinput"]
        frame = frame.f_back
    return None
