"""Switch `db_deterministic` on, before pytest loads a conftest file or Django's settings."""

from __future__ import annotations

import os
from pathlib import Path

import pytest

from dbharness.cassette.storage import files, paths
from dbharness.errors import HarnessError
from dbharness.families import runtime
from dbharness.inputs.hooks import InputHooks
from dbharness.inputs.source import InputSource
from dbharness.patching import Patches
from dbharness.plugin import hash_seed, options


def install(config: pytest.Config, *, early: bool) -> tuple[InputHooks | None, list[str]]:
    """Install the hooks, if the run has a use for them. Return them, and the lines for the summary.

    `early` says that pytest has not yet run any of the project's code.
    """
    settings = options.settings_of(config)
    if settings.mode == "off":
        return None, []
    if settings.mode in ("none", "verify") and _has_only_older_cassettes(settings.cassette_dir):
        return None, ["the cassettes predate db_deterministic, and replay without it until recorded again."]
    note = hash_seed.fix(config, may_restart=early)
    patches = Patches()
    config.add_cleanup(patches.undo)
    source = InputSource(str(settings.rootdir), settings.clock_start)
    source.is_harness_at_work = lambda: runtime.EVERY_FAMILY in runtime.bypassed.get()
    try:
        hooks = InputHooks(source, patches)
    except HarnessError as error:
        raise pytest.UsageError(str(error)) from None
    patches.when_imported("pytest_randomly", lambda module: _hook_randomly(source, patches, module))
    patches.when_imported(
        "hypothesis.internal.conjecture.providers", lambda module: _hook_hypothesis(source, patches, module)
    )
    runs_no_test = getattr(config.known_args_namespace, "numprocesses", None)  # It is xdist's controller.
    return hooks, [note] if note and not runs_no_test else []


def _has_only_older_cassettes(root: Path) -> bool:
    """In that case the imports, the hash seed and the time zone must stay as they were, too."""
    found = False
    for folder, subfolders, names in os.walk(root):
        if paths.IMPORTS in subfolders:
            subfolders.remove(paths.IMPORTS)
        if files.MAIN in names:
            if files.has_inputs(Path(folder)):
                return False
            found = True
    return found


def _hook_randomly(source: InputSource, patches: Patches, module: object) -> None:
    """pytest-randomly still shuffles the tests, but its seed of the day must not reach them."""
    reseed = getattr(module, "_reseed", None)
    if reseed is None:
        return

    def hooked_reseed(config: pytest.Config, offset: int = 0) -> int:
        if source.scope() is None:
            return int(reseed(config, offset))
        return int(config.getoption("randomly_seed")) + offset

    patches.set(module, "_reseed", hooked_reseed)


def _hook_hypothesis(source: InputSource, patches: Patches, module: object) -> None:
    """Hypothesis also draws constants from the loaded modules, which depend on the selection of tests."""
    local_constants = getattr(module, "_get_local_constants", None)
    if local_constants is None:
        return
    empty = type(vars(module)["_local_constants"])()
    patches.set(
        module, "_get_local_constants", lambda: local_constants() if source.scope() is None else empty
    )
