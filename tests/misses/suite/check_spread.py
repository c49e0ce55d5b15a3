"""In each class the second test misses on a connection that the class shares. The others must pass."""

import asyncio
import contextlib
import os

import adbc_driver_postgresql.dbapi
import asyncpg
import psycopg
import psycopg2
import pymysql
import pytest
import redis
import sqlalchemy
from sqlalchemy.orm import Session

VALUE = "changed" if os.environ.get("CHANGED") else "same"


class Shared:
    def test_before(self, write):
        write("a")

    def test_misses(self, write):
        write(VALUE)

    def test_after(self, write):
        write("b")

    def test_last(self, write):
        write("c")


def connect(request, driver):
    if driver == "pymysql":
        url = sqlalchemy.make_url(request.getfixturevalue("mysql_url"))
        return pymysql.connect(**url.translate_connect_args(username="user"))
    module = {"psycopg": psycopg, "psycopg2": psycopg2, "adbc": adbc_driver_postgresql.dbapi}[driver]
    return module.connect(request.getfixturevalue("postgres_url"))


def run(connection, *statements):
    with contextlib.closing(connection.cursor()) as cursor:
        for statement in statements:
            cursor.execute(statement)


def inserts(value):
    return "INSERT INTO t VALUES ('first')", f"INSERT INTO t VALUES ('{value}')"


@pytest.fixture(scope="class", params=["psycopg", "psycopg2", "pymysql", "adbc"])
def connection(request):
    with contextlib.closing(connect(request, request.param)) as connection:
        yield connection


class TestCommits(Shared):
    @pytest.fixture
    def write(self, connection):
        return lambda value: (run(connection, *inserts(value)), connection.commit())


class TestSavepoints(Shared):
    @pytest.fixture(scope="class")
    @classmethod
    def outer(cls, connection):
        run(connection, "INSERT INTO t VALUES ('class')")
        yield connection
        run(connection, "DELETE FROM t")
        connection.rollback()

    @pytest.fixture
    def write(self, outer):
        run(outer, "SAVEPOINT test")
        yield lambda value: run(outer, *inserts(value))
        run(outer, "ROLLBACK TO SAVEPOINT test", "RELEASE SAVEPOINT test")


class TestAutocommit(Shared):
    @pytest.fixture(scope="class", params=["psycopg", "psycopg2", "pymysql"])
    @classmethod
    def connection(cls, request):
        with contextlib.closing(connect(request, request.param)) as connection:
            if request.param == "pymysql":
                connection.autocommit(True)
            else:
                connection.autocommit = True
            yield connection

    @pytest.fixture
    def write(self, connection):
        return lambda value: run(connection, "DELETE FROM t", "BEGIN", *inserts(value), "COMMIT")


class TestPsycopgBlocks(Shared):
    @pytest.fixture(scope="class")
    @classmethod
    def connection(cls, request):
        with contextlib.closing(connect(request, "psycopg")) as connection:
            yield connection

    @pytest.fixture
    def write(self, connection):
        def write(value):
            with connection.transaction():
                run(connection, "DELETE FROM t")
            run(connection, *inserts(value))
            connection.commit()

        return write


class TestSqlalchemy(Shared):
    @pytest.fixture(scope="class", params=["postgres", "mysql"])
    @classmethod
    def outer(cls, request):
        url = sqlalchemy.make_url(request.getfixturevalue(f"{request.param}_url"))
        driver = {"postgres": "postgresql+psycopg", "mysql": "mysql+pymysql"}[request.param]
        engine = sqlalchemy.create_engine(url.set(drivername=driver))
        with engine.connect() as connection, connection.begin() as transaction:
            yield connection
            transaction.rollback()
        engine.dispose()

    @pytest.fixture
    def write(self, outer):
        savepoint = outer.begin_nested()
        with Session(outer, join_transaction_mode="create_savepoint") as session:
            yield lambda value: (
                [session.execute(sqlalchemy.text(s)) for s in inserts(value)],
                session.commit(),
            )
        savepoint.rollback()


class TestPool(Shared):
    @pytest.fixture
    def write(self, db_session_real_commit):
        session = db_session_real_commit
        return lambda value: ([session.execute(sqlalchemy.text(s)) for s in inserts(value)], session.commit())


class TestAsyncpg(Shared):
    @pytest.fixture(scope="class")
    @classmethod
    def write(cls, postgres_url):
        with asyncio.Runner() as runner:
            connection = runner.run(asyncpg.connect(postgres_url))
            outer = connection.transaction()
            runner.run(outer.start())

            async def write(value):
                async with connection.transaction():
                    for each in ("first", value):
                        await connection.execute("INSERT INTO t VALUES ($1)", each)

            yield lambda value: runner.run(write(value))
            runner.run(outer.rollback())
            runner.run(connection.close())


class TestRedis(Shared):
    @pytest.fixture(scope="class")
    @classmethod
    def write(cls, redis_url):
        def write(value):
            with client.pipeline() as pipeline:
                pipeline.watch("key")
                pipeline.multi()
                pipeline.set("first", 1).set("key", value).execute()

        with redis.Redis.from_url(redis_url) as client:
            yield write


class TestCleansUpWhatTestsMade(Shared):
    @pytest.fixture(scope="class")
    @classmethod
    def write(cls, postgres_url):
        made = []
        with psycopg.connect(postgres_url, autocommit=True) as connection:
            yield lambda value: (run(connection, *inserts(value)), made.append(value))
            connection.execute("DELETE FROM t WHERE v = ANY(%s)", [made])
