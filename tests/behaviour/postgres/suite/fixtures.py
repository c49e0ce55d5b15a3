"""The conftest.py of the suite. Pools and engines last for the session, so their connections are warm or cold
as the order of the tests has it."""

import asyncio

import asyncpg
import psycopg
import psycopg2.pool
import psycopg_pool
import pytest
import sqlalchemy as sa
from sqlalchemy.ext.asyncio import create_async_engine

from dbharness import PG_CONFIG

PG_CONFIG.configure(databases=["kennel"], migrate="schema.sql")


@pytest.fixture(scope="session")
def run():
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture(scope="session")
def psycopg_connections(postgres_url):
    def configure(connection):
        connection.execute("SET TIME ZONE 'Asia/Tokyo'")
        connection.commit()

    check = psycopg_pool.ConnectionPool.check_connection
    with psycopg_pool.ConnectionPool(postgres_url, min_size=1, configure=configure, check=check) as pool:
        pool.wait()
        yield pool


@pytest.fixture
def conn(psycopg_connections):
    with psycopg_connections.connection() as connection:
        yield connection


@pytest.fixture
def auto(postgres_url):
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        yield connection


@pytest.fixture(scope="session")
def async_psycopg_pool(postgres_url, run):
    pool = psycopg_pool.AsyncConnectionPool(postgres_url, min_size=1, open=False)
    run(pool.open(wait=True))
    yield pool
    run(pool.close())


@pytest.fixture(scope="session")
def psycopg2_pool(postgres_url):
    pool = psycopg2.pool.ThreadedConnectionPool(1, 2, postgres_url)
    yield pool
    pool.closeall()


@pytest.fixture
def conn2(psycopg2_pool):
    connection = psycopg2_pool.getconn()
    yield connection
    psycopg2_pool.putconn(connection)


@pytest.fixture(scope="session")
def asyncpg_pool(postgres_url, run):
    async def create():
        return await asyncpg.create_pool(postgres_url, min_size=1, max_size=3)

    pool = run(create())
    yield pool
    run(pool.close())


@pytest.fixture(scope="session")
def engines(postgres_url, run):
    def url(driver):
        return sa.make_url(postgres_url).set(drivername=f"postgresql+{driver}")

    plain = {
        name: sa.create_engine(url(name), pool_pre_ping=True) for name in ("psycopg", "psycopg2", "pg8000")
    }
    awaited = {
        name: create_async_engine(url(name), pool_pre_ping=True) for name in ("psycopg_async", "asyncpg")
    }
    yield plain | awaited
    for engine in plain.values():
        engine.dispose()
    for engine in awaited.values():
        run(engine.dispose())


@pytest.fixture(params=["psycopg", "psycopg2", "pg8000", "psycopg_async", "asyncpg"])
def on_engine(request, engines, run):
    """Calls a function with a SQLAlchemy connection, over each driver."""
    engine = engines[request.param]

    async def awaited(function):
        async with engine.connect() as connection:
            return await connection.run_sync(function)

    def call(function):
        if not isinstance(engine, sa.Engine):
            return run(awaited(function))
        with engine.connect() as connection:
            return function(connection)

    return call
