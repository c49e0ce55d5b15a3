"""Fixtures that give SQLAlchemy engines and sessions for this worker's database.

A session either runs in a savepoint that is rolled back after the test, or commits for real and relies on the
reset between tests. SQLAlchemy is imported only when a test uses one of them.
"""

from __future__ import annotations

import importlib.util
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

from dbharness.plugin.state import get_run

if TYPE_CHECKING:
    from sqlalchemy import URL, Engine
    from sqlalchemy.ext.asyncio import AsyncEngine, AsyncSession
    from sqlalchemy.orm import Session


def _url(request: pytest.FixtureRequest, postgres_driver: str, mysql_driver: str) -> URL:
    """Return the URL for Postgres, unless the project configures MySQL and not Postgres."""
    from dbharness.errors import require
    from dbharness.families.builtin import CONFIGS

    if CONFIGS["mysql"].options is not None and CONFIGS["postgres"].options is None:
        family, driver = "mysql", mysql_driver
    else:
        family, driver = "postgres", postgres_driver
    url: URL = require("sqlalchemy", family).make_url(request.getfixturevalue(f"{family}_url"))
    return url.set(drivername=f"{url.drivername}+{driver}")


@pytest.fixture(scope="session")
def db_engine(request: pytest.FixtureRequest) -> Iterator[Engine]:
    """Return an engine for this worker's database. Override it to choose the family or the driver."""
    url = _url(request, "psycopg", "pymysql")
    from sqlalchemy import create_engine

    engine = create_engine(url, pool_pre_ping=get_run(request.config).servers_may_restart)
    yield engine
    engine.dispose()


@pytest.fixture
def db_session(db_engine: Engine) -> Iterator[Session]:
    """Return a session in a savepoint. Its `commit()` is allowed, and is undone after the test."""
    from sqlalchemy.orm import Session

    from dbharness.plugin.savepoints import SavepointListener

    with db_engine.connect() as connection:
        SavepointListener(connection)
        connection.begin()
        session = Session(connection, join_transaction_mode="create_savepoint")
        yield session
        connection.rollback()  # First, so that closing the session needs no savepoint to be there.
        session.close()


@pytest.fixture
def db_session_real_commit(db_engine: Engine) -> Iterator[Session]:
    """Return a session whose commits are real, so that other connections see them. The reset undoes them."""
    from sqlalchemy.orm import Session

    with Session(db_engine) as session:
        yield session


@pytest.fixture(scope="session")
def async_db_engine(request: pytest.FixtureRequest) -> AsyncEngine:
    """Return an async engine for this worker's database. It has no pool, so it works in any event loop."""
    url = _url(request, "asyncpg" if importlib.util.find_spec("asyncpg") else "psycopg", "aiomysql")
    from dbharness.errors import require

    require("greenlet", "asyncio")
    if url.drivername.endswith("aiomysql"):
        require("aiomysql", "asyncio")
    from sqlalchemy import NullPool
    from sqlalchemy.ext.asyncio import create_async_engine

    return create_async_engine(url, poolclass=NullPool)


@pytest.fixture
def async_db_session(request: pytest.FixtureRequest, async_db_engine: AsyncEngine) -> AsyncSession:
    """Return an async session in a savepoint, like `db_session`. It needs pytest-asyncio or anyio."""
    return _in_the_tests_loop(request, "savepoint")


@pytest.fixture
def async_db_session_real_commit(
    request: pytest.FixtureRequest, async_db_engine: AsyncEngine
) -> AsyncSession:
    """Return an async session whose commits are real. It needs pytest-asyncio or anyio."""
    return _in_the_tests_loop(request, "real")


def _in_the_tests_loop(request: pytest.FixtureRequest, kind: str) -> AsyncSession:
    from dbharness.plugin.async_sessions import fixture_name

    session: AsyncSession = request.getfixturevalue(fixture_name(request, kind))
    return session
