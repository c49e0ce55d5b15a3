"""Provide each family's URL and server as session fixtures.

A URL leads to this worker's first database, through a proxy if the run has cassettes. A server fixture
describes the real server, and so starts one even in a run that replays.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pytest

from dbharness.plugin.state import get_run

if TYPE_CHECKING:
    from dbharness.run.router import FamilyRouter
    from dbharness.servers.server import Server


def _router(config: pytest.Config, family: str) -> FamilyRouter:
    from dbharness.families.builtin import CONFIGS

    run = get_run(config)
    run.hook(CONFIGS[family])
    return run.router(CONFIGS[family])


def _url(config: pytest.Config, family: str) -> str:
    __tracebackhide__ = True
    router = _router(config, family)
    if not router.databases.first.handed_out:  # Asked for in mid-test, with `getfixturevalue`.
        router.hand_out()
        router.run.prepare_unseen()
    return router.config.server_at(router.public_address()).url


@pytest.fixture(scope="session")
def postgres_url(pytestconfig: pytest.Config) -> str:
    """This worker's Postgres database, as a `postgresql://` URL."""
    return _url(pytestconfig, "postgres")


@pytest.fixture(scope="session")
def mysql_url(pytestconfig: pytest.Config) -> str:
    """This worker's MySQL database, as a `mysql://` URL."""
    return _url(pytestconfig, "mysql")


@pytest.fixture(scope="session")
def redis_url(pytestconfig: pytest.Config) -> str:
    """This worker's Redis slot, as a `redis://` URL."""
    return _url(pytestconfig, "redis")


@pytest.fixture(scope="session")
def rabbitmq_url(pytestconfig: pytest.Config) -> str:
    """This worker's RabbitMQ virtual host, as a `amqp://` URL."""
    return _url(pytestconfig, "rabbitmq")


@pytest.fixture(scope="session")
def postgres_server(pytestconfig: pytest.Config) -> Server:
    """The real Postgres server: `host`, `port`, `user`, `password`, `url`, `source`."""
    return _router(pytestconfig, "postgres").backend.server()


@pytest.fixture(scope="session")
def mysql_server(pytestconfig: pytest.Config) -> Server:
    """The real MySQL server: `host`, `port`, `user`, `password`, `url`, `source`."""
    return _router(pytestconfig, "mysql").backend.server()


@pytest.fixture(scope="session")
def redis_server(pytestconfig: pytest.Config) -> Server:
    """The real Redis server: `host`, `port`, `user`, `password`, `url`, `source`."""
    return _router(pytestconfig, "redis").backend.server()


@pytest.fixture(scope="session")
def rabbitmq_server(pytestconfig: pytest.Config) -> Server:
    """The real RabbitMQ server: `host`, `port`, `user`, `password`, `url`, `source`."""
    return _router(pytestconfig, "rabbitmq").backend.server()


@pytest.fixture(scope="session")
def cassandra_server(pytestconfig: pytest.Config) -> Server:
    """The real Cassandra server: `host`, `port`, `user`, `password`, `url`, `source`."""
    return _router(pytestconfig, "cassandra").backend.server()
