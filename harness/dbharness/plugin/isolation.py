"""Fixtures that keep tests from affecting each other through the environment, ports or Python objects.

They need no database and do not start the run, so any project can use them.
"""

from __future__ import annotations

import contextlib
import copy
import os
from collections.abc import Callable, Iterator, MutableMapping
from typing import Any

import pytest


@pytest.fixture
def isolated_env() -> Iterator[MutableMapping[str, str]]:
    """Return `os.environ`, and restore its contents after the test."""
    before = dict(os.environ)
    yield os.environ
    for name in os.environ.keys() - before.keys():
        del os.environ[name]
    os.environ.update(before)


@pytest.fixture
def free_port() -> int:
    """Return a TCP port that is free on loopback, and that no other worker is given."""
    from dbharness.plugin.ports import claim

    return claim()


@pytest.fixture
def preserve_state() -> Iterator[Callable[[object, str], None]]:
    """Return a function `preserve(owner, name)` that restores an attribute after the test.

    It takes a deep copy of the attribute `name` of the object `owner`, so changes inside the value are undone
    too.
    """
    with contextlib.ExitStack() as restoring:

        def preserve(owner: object, name: str) -> None:
            value = getattr(owner, name)
            restoring.callback(_restore, owner, name, value, copy.deepcopy(value))

        yield preserve


def _restore(owner: object, name: str, original: Any, saved: Any) -> None:
    # A container is refilled in place, since other modules may have imported it by name.
    if isinstance(original, list):
        original[:] = saved
    elif isinstance(original, dict | set):
        original.clear()
        original.update(saved)
    else:
        original = saved
    setattr(owner, name, original)
