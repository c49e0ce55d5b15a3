"""The pytest plugin.

It loads in every pytest run of an environment, so it starts out as options, markers and fixtures alone.
The run and its hooks come into being when a project first configures a family or asks for one of them.

PYTEST_DONT_REWRITE
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import pytest

from dbharness import _OwnFinder

_OwnFinder.install()
try:
    from dbharness.plugin import options, state

    # One plugin with all the fixtures loads faster than a plugin for each file.
    from dbharness.plugin.adbc import (
        _dbharness_serialisers,
        adbc_connect,
        adbc_param_serialisers,
        adbc_replay,
    )
    from dbharness.plugin.fixtures import (
        cassandra_server,
        mysql_server,
        mysql_url,
        postgres_server,
        postgres_url,
        rabbitmq_server,
        rabbitmq_url,
        redis_server,
        redis_url,
    )
    from dbharness.plugin.isolation import free_port, isolated_env, preserve_state
    from dbharness.plugin.options import pytest_addoption as pytest_addoption
    from dbharness.plugin.pools import adbc_pool, mysql_pool, redis_client
    from dbharness.plugin.scrubbing import _dbharness_scrubbing, adbc_scrubber
    from dbharness.plugin.sessions import (
        async_db_engine,
        async_db_session,
        async_db_session_real_commit,
        db_engine,
        db_session,
        db_session_real_commit,
    )
finally:
    _OwnFinder.remove()


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> Generator[None, Any, Any]:
    state.attach(early_config, early=True)
    return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    state.attach(config, early=False)  # Not yet done, if a conftest.py named the plugin.
    for marker in options.MARKERS:
        config.addinivalue_line("markers", marker)
    state.keep_terminal(config)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if state.RUN in config.stash or state.ask_for_harness(items):
        state.get_run(config)
        config.stash[state.COLLECTED] = list(items)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: Any) -> None:
    from dbharness.plugin.distributed.controller import controller_of

    controller_of(node.config).welcome(node)
