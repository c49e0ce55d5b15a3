"""Fix Python's hash seed, on which the order of a set of strings depends.

Python reads the seed only when it starts. So pytest is started again, in the same process and with the same
arguments, before it has loaded any conftest file. xdist's workers and other children inherit the seed.
"""

from __future__ import annotations

import os
import sys

import pytest

from dbharness.plugin import compat

_VARIABLE, _SEED = "PYTHONHASHSEED", "0"
_DEBUGGERS = ("pydevd", "debugpy")


def fix(config: pytest.Config, *, may_restart: bool) -> str | None:
    """Return only if the seed is fixed, or with the line that says why it cannot be."""
    if not sys.flags.hash_randomization:
        return None
    obstacle = _obstacle() if may_restart else "the plugin was loaded by a conftest file"
    before = os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = _SEED
    if obstacle is None:
        sys.stdout.flush()
        sys.stderr.flush()
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
    config.add_cleanup(lambda: _restore(before))
    return (
        f"db_deterministic cannot fix the order of sets, because {obstacle}: "
        f"set {_VARIABLE}={_SEED} in the environment."
    )


def _obstacle() -> str | None:
    if sys.flags.ignore_environment or os.environ.get(_VARIABLE) == _SEED:
        return f"this Python did not read {_VARIABLE} at its start"
    if os.name != "posix":
        return "pytest cannot be restarted on this system"
    if any(name in sys.modules for name in _DEBUGGERS):
        return "a debugger is attached"
    if not compat.is_the_pytest_command():
        return "another program called pytest.main()"
    return None


def _restore(value: str | None) -> None:
    if value is None:
        os.environ.pop(_VARIABLE, None)
    else:
        os.environ[_VARIABLE] = value
