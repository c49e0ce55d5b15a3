"""Fixtures that give a connection pool or a client for this worker's database.

Each imports its driver only when a test uses it, because this module is loaded in every pytest run.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

from dbharness.plugin.state import get_run

if TYPE_CHECKING:
    from sqlalchemy.pool import QueuePool


@pytest.fixture(scope="session")
def adbc_pool(pytestconfig: pytest.Config) -> Iterator[QueuePool]:
    """Return a `QueuePool` of ADBC connections to this worker's Postgres database."""
    from dbharness.adbc.connecting import open_worker_database
    from dbharness.families.postgres.config import PG_CONFIG
    from dbharness.pool.configs import PoolSettings
    from dbharness.pool.factory import close_pool, pool_of_clones

    run = get_run(pytestconfig)
    source = open_worker_database(run, run.router(PG_CONFIG).first_target())
    pool = pool_of_clones(source, PoolSettings(pre_ping=run.servers_may_restart))
    yield pool
    close_pool(pool)


@pytest.fixture(scope="session")
def mysql_pool(mysql_url: str) -> Iterator[QueuePool]:
    """Return a `QueuePool` of PyMySQL connections to this worker's MySQL database."""
    from dbharness.families.mysql.config import MYSQL_CONFIG
    from dbharness.pool.mysql import create_mysql_pool

    pool = create_mysql_pool(MYSQL_CONFIG.address_of(mysql_url))
    yield pool
    pool.dispose()


@pytest.fixture
def redis_client(redis_url: str) -> Iterator[Any]:
    """Return a `redis.Redis` for this worker's Redis database."""
    from dbharness.errors import require

    client = require("redis", "redis").Redis.from_url(redis_url)
    yield client
    client.close()
    client.connection_pool.disconnect()
