"""Fixtures for the harness's own tests: real servers, and projects that run against them."""

import os

import pytest

from tests.support.project import Project
from tests.support.servers import LiveServers


@pytest.fixture(scope="session")
def live_servers():
    servers = LiveServers()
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
