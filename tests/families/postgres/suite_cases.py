"""A user's tests, which make and drop databases. `shop` is listed, and its baseline has one row in `t`."""

import asyncio
import os
from contextlib import closing

import asyncpg
import pg8000
import psycopg
import psycopg2
import pytest
from adbc_driver_postgresql import dbapi as adbc
from sqlalchemy_utils import create_database, database_exists, drop_database

PORT = int(os.environ["APP_PORT"])


def url(name, scheme="postgresql"):
    return f"{scheme}://app@127.0.0.1:{PORT}/{name}"


def run(connection, sql, values):
    with closing(connection), closing(connection.cursor()) as cursor:
        cursor.execute(sql, *([values] if values else []))
        return [tuple(row) for row in cursor.fetchall()] if sql.startswith("SELECT") else None


def with_psycopg(name, sql, *values):
    return run(psycopg.connect(url(name), autocommit=True), sql, values)


def with_psycopg2(name, sql, *values):
    connection = psycopg2.connect(url(name))
    connection.autocommit = True
    return run(connection, sql, values)


def with_pg8000(name, sql, *values):
    connection = pg8000.connect("app", host="127.0.0.1", port=PORT, database=name)
    connection.autocommit = True
    return run(connection, sql, values)


def with_adbc(name, sql, *values):
    return run(adbc.connect(url(name), autocommit=True), sql.replace("%s", "$1"), values)


def with_asyncpg(name, sql, *values):
    async def main():
        connection = await asyncpg.connect(url(name))
        try:
            if not sql.startswith("SELECT"):
                return await connection.execute(sql)
            rows = await connection.fetch(sql.replace("%s", "$1"), *values)
            assert await (await connection.prepare(sql.replace("%s", "$1"))).fetch(*values) == rows
            return [tuple(row) for row in rows]
        finally:
            await connection.close()

    return asyncio.run(main())


every_driver = pytest.mark.parametrize(
    "send", [with_psycopg, with_psycopg2, with_pg8000, with_adbc, with_asyncpg]
)
EXISTS = "SELECT 1 FROM pg_database WHERE datname = %s"
TABLES = "SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'"


@pytest.fixture(autouse=True)
def baseline():
    assert with_psycopg("shop", "SELECT n FROM t") == [(1,)]


@every_driver
def test_drop_and_create(send):
    assert send("postgres", EXISTS, "shop") == [(1,)]
    send("postgres", 'DROP DATABASE IF EXISTS "shop" WITH (FORCE)')
    assert send("postgres", EXISTS, "shop") == []
    send("template1", "create database SHOP")
    assert send("shop", TABLES) == []
    send("shop", "CREATE TABLE left_behind (n int)")


@every_driver
def test_on_the_workers_own_connection(send):
    send("shop", "ALTER DATABASE shop SET work_mem = '7MB'")
    assert send("shop", "SELECT current_setting('work_mem')") == [("7MB",)]
    assert send("shop", "SELECT n FROM shop.public.t") == [(1,)]
    assert send("shop", EXISTS + " AND datname = current_database()", "shop") == [(1,)]


@every_driver
def test_a_database_of_the_suites(send):
    assert send("postgres", EXISTS, "scratch") == []
    send("postgres", "DROP DATABASE IF EXISTS scratch")
    send("postgres", "CREATE DATABASE scratch TEMPLATE shop")
    assert send("scratch", "SELECT n FROM t") == [(1,)]
    send("postgres", "DROP DATABASE scratch")


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2", "pg8000"])
def test_sqlalchemy_utils(driver):
    address = url("shop", f"postgresql+{driver}")
    assert database_exists(address)
    drop_database(address)
    assert not database_exists(address)
    create_database(address)
    assert database_exists(address)


def test_a_copy_named_after_the_current_database():
    [(name,)] = with_psycopg("shop", "SELECT current_database()")
    with_psycopg("shop", f"CREATE DATABASE {name}_copy TEMPLATE {name}")
    assert with_psycopg(f"{name}_copy", "SELECT n FROM t") == [(1,)]


def test_a_name_with_the_workers_id():
    name = "test_" + os.environ.get("PYTEST_XDIST_WORKER", "master")
    with_psycopg("postgres", f"CREATE DATABASE {name}")
    with_psycopg("postgres", f"ALTER DATABASE {name} IS_TEMPLATE true")
    assert with_psycopg(name, TABLES) == []


def test_rename():
    with_psycopg(
        "postgres", "SELECT 1; ALTER DATABASE shop RENAME TO old; ALTER DATABASE old RENAME TO older"
    )
    assert with_psycopg("older", "SELECT n FROM t") == [(1,)]
    assert (
        with_psycopg("postgres", "SELECT 1 FROM pg_database WHERE datname = ANY(%s)", ["old", "shop"]) == []
    )


def test_end_the_sessions():
    sql = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s"
    assert with_psycopg("postgres", sql, "shop")


def test_the_baseline_is_back():
    assert with_psycopg("shop", TABLES) == [("t",)]
