"""Fixtures for the harness's own tests: real servers, and projects that run against them."""

import os

import pytest

from tests.support import programs
from tests.support.project import Project
from tests.support.selection import (  # noqa: F401
    _no_undeclared_server,
    pytest_collection_modifyitems,
    pytest_itemcollected,
    pytest_make_collect_report,
    pytest_runtest_makereport,
    pytest_runtest_protocol,
)
from tests.support.servers import LiveServers


@pytest.fixture(scope="session")
def server_programs():
    """Put the servers' programs within reach. Each fixture or test that starts a server uses this."""
    programs.provide()


@pytest.fixture(scope="session")
def live_servers(server_programs):
    servers = LiveServers()
    yield servers
    servers.close()


@pytest.fixture(scope="session")
def local_servers(server_programs):
    """Servers from this machine's programs, whatever source the environment chooses for the others."""
    servers = LiveServers(only_local=True)
    yield servers
    servers.close()


@pytest.fixture(scope="session")
def live_postgres(live_servers):
    return live_servers.get("postgres")


@pytest.fixture(scope="session")
def live_mysql(live_servers):
    return live_servers.get("mysql")


@pytest.fixture(scope="session")
def live_redis(live_servers):
    return live_servers.get("redis")


@pytest.fixture
def project(pytester, live_servers, monkeypatch):
    """A user's project in a directory of its own."""
    for name in list(os.environ):
        if name.startswith(("DBHARNESS_", "PYTEST_XDIST_")) and not name.endswith("_IMAGE"):
            monkeypatch.delenv(name)
    return Project(pytester, live_servers)
