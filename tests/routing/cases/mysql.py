"""A user's tests. Each writes to `shop` at the developer's address, and must find an empty table."""

import asyncio
import os
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import pymysql
import pytest

DEV = urlsplit(os.environ["DEV_URL"])
LOGIN = {"port": DEV.port, "user": DEV.username, "password": DEV.password or ""}
WRITE = ["INSERT INTO t VALUES (1)", "SELECT count(*) FROM t"]


def run(connection, statements):
    with closing(connection):
        cursor = connection.cursor()
        for sql in statements:
            cursor.execute(sql)
        rows = cursor.fetchall()
        connection.commit()
    return rows[0][0]


def run_async(connect, statements):
    async def main():
        connection = await connect()
        try:
            async with connection.cursor() as cursor:
                for sql in statements:
                    await cursor.execute(sql)
                rows = await cursor.fetchall()
            await connection.commit()
        finally:
            await connection.ensure_closed()
        return rows[0][0]

    return asyncio.run(main())


def with_pymysql(statements, **arguments):
    return run(pymysql.connect(**arguments), statements)


def with_mysqlclient(statements, **arguments):
    return run(pytest.importorskip("MySQLdb").connect(**arguments), statements)


def with_connector(statements, **arguments):
    import mysql.connector

    return run(mysql.connector.connect(use_pure=True, **arguments), statements)


def with_connector_in_c(statements, **arguments):
    import mysql.connector

    return run(mysql.connector.connect(use_pure=False, **arguments), statements)


def with_aiomysql(statements, database, **arguments):
    import aiomysql

    return run_async(lambda: aiomysql.connect(db=database, **arguments), statements)


def with_asyncmy(statements, **arguments):
    import asyncmy

    return run_async(lambda: asyncmy.connect(**arguments), statements)


IN_PYTHON = [with_pymysql, with_connector, with_aiomysql, with_asyncmy]
IN_C = [with_mysqlclient, with_connector_in_c]
every_driver = pytest.mark.parametrize("driver", [*IN_PYTHON, *IN_C])


def write():
    assert with_pymysql(WRITE, host="127.0.0.1", database="shop", **LOGIN) == 1


@pytest.mark.parametrize("driver", IN_PYTHON)
def test_host(driver, host):
    assert driver(WRITE, host=host, database="shop", **LOGIN) == 1


@pytest.mark.parametrize("driver", IN_C)
def test_number(driver, number):
    assert driver(WRITE, host=number, database="shop", **LOGIN) == 1


@every_driver
@pytest.mark.parametrize("name", ["mysql", "INFORMATION_SCHEMA"])
def test_system_database_and_use(driver, name):
    assert driver(["USE shop", *WRITE], host="127.0.0.1", database=name, **LOGIN) == 1


@every_driver
def test_system_database_and_a_qualified_name(driver):
    statements = [sql.replace(" t", " shop.t") for sql in WRITE]
    assert driver(statements, host="127.0.0.1", database="mysql", **LOGIN) == 1


@every_driver
def test_unix_socket(driver):
    assert driver(WRITE, unix_socket=os.path.abspath("absent.sock"), database="shop", **LOGIN) == 1


def test_drop_database():
    statements = ["DROP DATABASE IF EXISTS only_the_developers", "SELECT 1"]
    assert with_pymysql(statements, host="db", database="mysql", **LOGIN) == 1


def test_use_on_a_connection_to_an_unlisted_name():
    assert with_pymysql(["USE shop", *WRITE], host="db", database="only_the_developers", **LOGIN) == 1


@every_driver
def test_refused_qualified_name_on_a_connection_to_an_unlisted_name(driver):
    driver(["DELETE FROM shop.t", "SELECT 1"], host="127.0.0.1", database="only_the_developers", **LOGIN)


def test_child():
    subprocess.run([sys.executable, "-c", "import test_cases; test_cases.write()"], check=True)
