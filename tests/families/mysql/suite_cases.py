"""A user's tests, which make and drop databases. `shop` is listed, and its baseline has one row in `t`."""

import asyncio
import os
from contextlib import closing

import aiomysql
import asyncmy
import mysql.connector
import pymysql
import pytest
from sqlalchemy_utils import create_database, database_exists, drop_database

PORT = int(os.environ["APP_PORT"])
LOGIN = {"host": "127.0.0.1", "port": PORT, "user": "app", "autocommit": True}


def run(connection, sql, values, **options):
    with closing(connection):
        cursor = connection.cursor(**options)
        cursor.execute(sql, values or None)
        return [tuple(row) for row in cursor.fetchall()] if cursor.description else None


def run_async(connect, sql, values):
    async def main():
        connection = await connect()
        try:
            async with connection.cursor() as cursor:
                await cursor.execute(sql, values or None)
                return list(await cursor.fetchall())
        finally:
            await connection.ensure_closed()

    return asyncio.run(main())


def with_pymysql(name, sql, *values):
    return run(pymysql.connect(database=name, **LOGIN), sql, values)


def with_mysqlclient(name, sql, *values):
    return run(pytest.importorskip("MySQLdb").connect(database=name, **LOGIN), sql, values)


def with_connector_prepared(name, sql, *values):
    return run(mysql.connector.connect(database=name, use_pure=True, **LOGIN), sql, values, prepared=True)


def with_aiomysql(name, sql, *values):
    return run_async(lambda: aiomysql.connect(db=name, **LOGIN), sql, values)


def with_asyncmy(name, sql, *values):
    return run_async(lambda: asyncmy.connect(database=name, **LOGIN), sql, values)


every_driver = pytest.mark.parametrize(
    "send", [with_pymysql, with_mysqlclient, with_connector_prepared, with_aiomysql, with_asyncmy]
)
EXISTS = "SELECT 1 FROM information_schema.SCHEMATA WHERE SCHEMA_NAME = %s"
TABLES = "SELECT table_name FROM information_schema.tables WHERE table_schema = %s"


@pytest.fixture(autouse=True)
def baseline():
    assert with_pymysql("shop", "SELECT n FROM t") == [(1,)]


@every_driver
def test_drop_and_create(send):
    assert send("information_schema", TABLES, "shop") == [("t",)]
    send("mysql", "DROP DATABASE IF EXISTS `shop`")
    assert send("mysql", EXISTS, "shop") == []
    assert send("mysql", "SHOW DATABASES LIKE 'shop'") == []
    send("mysql", "create schema shop")
    assert send("shop", EXISTS, "shop") == [(1,)]
    send("mysql", "CREATE TABLE shop.left_behind (n int)")


@every_driver
def test_a_database_of_the_suites(send):
    assert send("shop", "SHOW DATABASES LIKE 'scratch'") == []
    send("shop", "DROP DATABASE IF EXISTS scratch")
    send("shop", "CREATE DATABASE scratch")
    send("shop", "CREATE TABLE scratch.copied AS SELECT n FROM shop.t")
    assert send("scratch", "SELECT n FROM copied") == [(1,)]
    send("mysql", "DROP DATABASE scratch")


@pytest.mark.parametrize("name", ["shop", "unlisted"])
def test_sqlalchemy_utils(name):
    address = f"mysql+pymysql://app@127.0.0.1:{PORT}/{name}"
    assert database_exists(address) == (name == "shop")
    if name == "shop":
        drop_database(address)
        assert not database_exists(address)
    create_database(address)
    assert database_exists(address)
    assert with_pymysql(name, "SHOW TABLES") == []


def test_the_baseline_is_back():
    assert with_pymysql("shop", "SHOW TABLES") == [("t",)]
