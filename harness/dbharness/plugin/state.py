"""Keep the run on pytest's stash, and create it when it is first asked for."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from dbharness.inputs.hooks import InputHooks
    from dbharness.run.state import Run

RUN: pytest.StashKey[Run] = pytest.StashKey()
COLLECTED: pytest.StashKey[list[pytest.Item]] = pytest.StashKey()
"""Every collected test, the deselected ones too."""
INPUT_HOOKS: pytest.StashKey[InputHooks] = pytest.StashKey()
"""Absent if the run has real inputs throughout."""
START: pytest.StashKey[Callable[[], None]] = pytest.StashKey()
"""Creates the run, and puts it on the stash."""


def get_run(config: pytest.Config) -> Run:
    """Return the run on the stash of `config`, and create it at the first call."""
    if RUN not in config.stash:
        config.stash[START]()
    return config.stash[RUN]
