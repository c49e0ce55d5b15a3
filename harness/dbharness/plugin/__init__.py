"""The pytest plugin: its entry point, and the fixtures that it offers.

pytest loads this module in every run of an environment, so at first it adds only options, markers and
fixtures. When a project configures a database family, or a test uses one of the markers or fixtures,
`start.py` creates the `Run` and registers the hooks that do the work.

PYTEST_DONT_REWRITE
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import pytest

from dbharness import OwnModuleFinder

OwnModuleFinder.install()
try:
    from dbharness.plugin import attachment, live, options, state

    # One plugin with all the fixtures loads faster than a plugin for each file.
    from dbharness.plugin.adbc import (
        _dbharness_serialisers,
        adbc_connect,
        adbc_param_serialisers,
        adbc_replay,
    )
    from dbharness.plugin.check import CheckFlags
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
    OwnModuleFinder.remove()


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    """Add the flags and the ini keys, and the hooks that act on them without a `Run`."""
    options.pytest_addoption(parser, pluginmanager)
    pluginmanager.register(live)
    pluginmanager.register(CheckFlags(), "dbharness-check-flags")


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> Generator[None, Any, Any]:
    """Check the settings, and get ready for conftest files that call `configure()`."""
    attachment.attach(early_config, early=True)
    return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    """Register the markers."""
    attachment.attach(config, early=False)  # Not yet done, if a conftest.py named the plugin.
    for marker in options.MARKERS:
        config.addinivalue_line("markers", marker)
    attachment.keep_terminal(config)


def pytest_report_header(config: pytest.Config) -> list[str]:
    """Show the record mode, if the project's settings or its conftest files use the harness."""
    if state.RUN not in config.stash:
        return []
    settings = config.stash[state.RUN].settings
    return [f"dbharness: record mode {settings.mode}, servers {settings.servers}"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    """Start the run if a test needs it, and note all tests before any is deselected."""
    if state.RUN in config.stash or attachment.ask_for_harness(items):
        state.get_run(config)
        config.stash[state.COLLECTED] = list(items)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: Any) -> None:
    """Tell a new xdist worker its number, and whether it is the main worker."""
    from dbharness.plugin.distributed.controller import controller_of

    controller_of(node.config).configure_worker(node)
