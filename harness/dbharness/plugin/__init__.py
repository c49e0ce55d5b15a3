"""The pytest plugin.

It loads in every pytest run of an environment, so it starts out as options, markers and fixtures alone.
The run and its hooks come into being when a project first configures a family or asks for one of them.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import pytest

from dbharness.plugin import options, state
from dbharness.plugin.options import pytest_addoption as pytest_addoption

pytest_plugins = [
    f"dbharness.plugin.{part}" for part in ("fixtures", "adbc", "pools", "scrubbing", "isolation", "sessions")
]


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> Generator[None, Any, Any]:
    state.attach(early_config)
    return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    state.attach(config)  # Not yet done, if a conftest.py named the plugin.
    for marker in options.MARKERS:
        config.addinivalue_line("markers", marker)
    state.keep_terminal(config)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if state.RUN in config.stash or any(map(state.asks_for_harness, items)):
        state.get_run(config)
        config.stash[state.COLLECTED] = list(items)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: Any) -> None:
    from dbharness.plugin.distributed.controller import controller_of

    controller_of(node.config).welcome(node)
