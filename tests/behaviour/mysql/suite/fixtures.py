"""The conftest.py of the suite. Engines last for the session, so their connections are warm or cold as the
order of the tests has it."""

import asyncio
import importlib
from importlib.util import find_spec
from urllib.parse import urlsplit

import pytest
import sqlalchemy as sa
from sqlalchemy.ext.asyncio import create_async_engine

from dbharness import MYSQL_CONFIG

MYSQL_CONFIG.configure(databases=["library", "annex"], migrate="schema.sql")

# Each driver's module, by its name in SQLAlchemy. mysqlclient needs a compiler, and CI always has it.
DRIVERS = {"pymysql": importlib.import_module("pymysql")}
if find_spec("MySQLdb"):
    DRIVERS["mysqldb"] = importlib.import_module("MySQLdb")
CONNECTORS = {"connector_pure": True, "connector_c": False}
ASYNC_DRIVERS = ["aiomysql", "asyncmy"]


@pytest.fixture(scope="session")
def run():
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture(scope="session")
def login(mysql_url):
    url = urlsplit(mysql_url)
    return {"host": url.hostname, "port": url.port, "user": url.username, "password": url.password}


@pytest.fixture(params=list(DRIVERS))
def driver(request):
    return DRIVERS[request.param]


@pytest.fixture
def connect(driver):
    opened = []

    def connect(**options):
        opened.append(driver.connect(**{"host": "127.0.0.1", "database": "library", **options}))
        return opened[-1]

    yield connect
    for connection in opened:
        if connection.open:
            connection.close()


@pytest.fixture
def cursor(connect):
    return connect().cursor()


@pytest.fixture(scope="session")
def engines(mysql_url, run):
    def url(driver):
        return sa.make_url(mysql_url).set(drivername=f"mysql+{driver}")

    plain = {name: sa.create_engine(url(name), pool_pre_ping=True) for name in DRIVERS}
    for name, pure in CONNECTORS.items():
        plain[name] = sa.create_engine(
            url("mysqlconnector"), pool_pre_ping=True, connect_args={"use_pure": pure}
        )
    awaited = {name: create_async_engine(url(name)) for name in ASYNC_DRIVERS}

    def set_time_zone(connection, record):
        connection.cursor().execute("SET time_zone = '+09:00'")

    for engine in (*plain.values(), *(engine.sync_engine for engine in awaited.values())):
        sa.event.listen(engine, "connect", set_time_zone)
    yield plain | awaited
    for engine in plain.values():
        engine.dispose()
    for engine in awaited.values():
        run(engine.dispose())


@pytest.fixture(params=[*DRIVERS, *CONNECTORS, *ASYNC_DRIVERS])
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
