"""SQLAlchemy engines and sessions on this worker's database."""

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
    """Postgres, unless the project configures MySQL and not Postgres."""
    from dbharness.errors import require
    from dbharness.families.builtin import CONFIGS

    mysql = CONFIGS["mysql"].options is not None and CONFIGS["postgres"].options is None
    url: URL = require("sqlalchemy", "mysql" if mysql else "postgres").make_url(
        request.getfixturevalue("mysql_url" if mysql else "postgres_url")
    )
    return url.set(drivername=f"{url.drivername}+{mysql_driver if mysql else postgres_driver}")


@pytest.fixture(scope="session")
def db_engine(request: pytest.FixtureRequest) -> Iterator[Engine]:
    """An engine on this worker's database. Override it to choose the family or the driver."""
    url = _url(request, "psycopg", "pymysql")
    from sqlalchemy import create_engine

    engine = create_engine(url, pool_pre_ping=get_run(request.config).servers_may_restart)
    yield engine
    engine.dispose()


@pytest.fixture
def db_session(db_engine: Engine) -> Iterator[Session]:
    """A session in a savepoint: `commit()` is allowed, and undone after the test."""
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
    """A session whose commits are real, so that other connections see them. The reset undoes them."""
    from sqlalchemy.orm import Session

    with Session(db_engine) as session:
        yield session


@pytest.fixture(scope="session")
def async_db_engine(request: pytest.FixtureRequest) -> AsyncEngine:
    """The same for asyncio. It pools nothing, so each test may have an event loop of its own."""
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
    """`db_session` for asyncio, under pytest-asyncio or anyio."""
    return _in_the_tests_loop(request, "savepoint")


@pytest.fixture
def async_db_session_real_commit(
    request: pytest.FixtureRequest, async_db_engine: AsyncEngine
) -> AsyncSession:
    """`db_session_real_commit` for asyncio, under pytest-asyncio or anyio."""
    return _in_the_tests_loop(request, "real")


def _in_the_tests_loop(request: pytest.FixtureRequest, kind: str) -> AsyncSession:
    from dbharness.plugin.async_sessions import fixture_name

    session: AsyncSession = request.getfixturevalue(fixture_name(request, kind))
    return session
