"""Build the command and the environment of the run that replays for `--db-check`.

It gets the first run's arguments. It reads `addopts` and `PYTEST_ADDOPTS` for itself, so a setting cannot be
changed by leaving an argument out. Each change is a further argument, since pytest keeps a flag's last value.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from pathlib import Path

import pytest

from dbharness.plugin import options

_OUTPUTS = {
    "xmlpath": "--junit-xml",
    "basetemp": "--basetemp",
    "debug": "--debug",
    "htmlpath": "--html",
    "report_log": "--report-log",
    "json_report_file": "--json-report-file",
    "allure_report_dir": "--alluredir",
}
"""The options of pytest and of common plugins that name a path to write to, and their flags."""


def command(config: pytest.Config, folder: Path) -> list[str]:
    """Return the second run's command. `config` is the first run's, and output files go to `folder`."""
    arguments = [str(argument) for argument in config.invocation_params.args]
    end = arguments.index("--") if "--" in arguments else len(arguments)
    plugins = [f"-p{name}" for name in config.invocation_params.plugins or () if isinstance(name, str)]
    python = [sys.executable]
    if _script_folder() is not None:
        python.append("-P")  # The first run did not have the current directory on its path.
    return [*python, "-m", "pytest", *plugins, *arguments[:end], *_changes(config, folder), *arguments[end:]]


def _changes(config: pytest.Config, folder: Path) -> list[str]:
    changes = [f"{flag}=none" for flag in options.RECORD_FLAGS]
    changes += ["--db-servers=none", f"{options.CHECK_FOLDER_FLAG}={folder}"]
    changes += ["--maxfail=0", "--continue-on-collection-errors", "--color=no"]
    for name, flag in _OUTPUTS.items():
        if getattr(config.option, name, None):
            changes.append(f"{flag}={folder / name}")
    if config.pluginmanager.has_plugin("logging"):
        changes.append(f"--log-file={os.devnull}")
    if config.pluginmanager.has_plugin("cacheprovider"):
        changes.append(f"--override-ini=cache_dir={folder / 'cache'}")
    if hasattr(config.option, "no_cov"):
        changes.append("--no-cov")
    if isinstance(seed := getattr(config.option, "randomly_seed", None), int):
        changes.append(f"--randomly-seed={seed}")  # `last` would look for it in the empty cache.
    return changes


def environment(original: Mapping[str, str], folder: Path) -> dict[str, str]:
    """Return the second run's environment, from the user's `original` one. Coverage data goes to `folder`."""
    changed = dict(original)
    changed.pop("PYTHONHASHSEED", None)  # Python then draws a new seed, as it does in CI.
    changed["COVERAGE_FILE"] = str(folder / "coverage")
    if (script_folder := _script_folder()) is not None:
        changed["PYTHONPATH"] = os.pathsep.join(filter(None, [script_folder, original.get("PYTHONPATH")]))
    return changed


def _script_folder() -> str | None:
    """The folder that Python put on the path, if this run was started by a script such as `pytest`."""
    main = sys.modules["__main__"]
    if getattr(main, "__spec__", None) is not None or not hasattr(main, "__file__"):
        return None
    return os.path.dirname(os.path.realpath(str(main.__file__)))
