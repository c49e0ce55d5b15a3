"""A user's tests. Each writes to `shop` at the developer's address, and must find an empty table."""

import asyncio
import os
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import psycopg
import pytest

DEV = urlsplit(os.environ["DEV_URL"])
LOGIN = {"port": DEV.port, "user": DEV.username, "password": DEV.password}
WRITE = "INSERT INTO t SELECT count(*) FROM t RETURNING n"


def run(connection, sql):
    with closing(connection):
        cursor = connection.cursor()
        cursor.execute(sql)
        rows = cursor.fetchall()
        connection.commit()
    return rows[0][0]


def with_psycopg(sql, **arguments):
    return run(psycopg.connect(**arguments), sql)


def with_psycopg_async(sql, **arguments):
    async def main():
        async with await psycopg.AsyncConnection.connect(**arguments) as connection:
            return (await (await connection.execute(sql)).fetchone())[0]

    return asyncio.run(main())


def with_psycopg2(sql, **arguments):
    import psycopg2

    return run(psycopg2.connect(**arguments), sql)


def with_adbc(sql, **arguments):
    from adbc_driver_postgresql import dbapi

    return run(dbapi.connect(psycopg.conninfo.make_conninfo(**arguments)), sql)


def with_pg8000(sql, dbname, **arguments):
    import pg8000

    return run(pg8000.connect(database=dbname, **arguments), sql)


def with_asyncpg(sql, dbname=None, **arguments):
    import asyncpg

    async def main():
        connection = await asyncpg.connect(database=dbname, **arguments)
        try:
            return await connection.fetchval(sql)
        finally:
            await connection.close()

    return asyncio.run(main())


IN_PYTHON = [with_psycopg, with_psycopg_async, with_pg8000, with_asyncpg]
IN_C = [with_psycopg2, with_adbc]
LIBPQ = [with_psycopg, *IN_C]


def write():
    assert with_psycopg(WRITE, host="127.0.0.1", dbname="shop", **LOGIN) == 0


@pytest.mark.parametrize("driver", IN_PYTHON)
def test_host(driver, host):
    assert driver(WRITE, host=host, dbname="shop", **LOGIN) == 0


@pytest.mark.parametrize("driver", IN_C)
def test_number(driver, number):
    assert driver(WRITE, host=number, dbname="shop", **LOGIN) == 0


@pytest.mark.parametrize("driver", [*IN_PYTHON, *IN_C])
@pytest.mark.parametrize("name", ["postgres", "template1"])
def test_system_database(driver, name):
    sql = "SELECT count(*) FROM pg_roles WHERE rolname = 'developer'"
    assert driver(sql, host="127.0.0.1", dbname=name, **LOGIN) == 0


def test_drop_database():
    with psycopg.connect(host="db", dbname="postgres", autocommit=True, **LOGIN) as connection:
        connection.execute("DROP DATABASE IF EXISTS only_the_developers")


@pytest.mark.parametrize("driver", [*LIBPQ, with_asyncpg])
def test_variables(driver, monkeypatch):
    for key, value in {"host": "127.1", "database": "shop", **LOGIN}.items():
        monkeypatch.setenv(f"PG{key.upper()}", str(value))
    assert driver(WRITE) == 0


@pytest.mark.parametrize("driver", LIBPQ)
def test_service_file_with_indentation_and_a_repeated_key(driver, monkeypatch, tmp_path):
    (tmp_path / "services").write_text("[dev]\nhost=127.0.0.1\n  dbname=shop\ndbname=other\n[next]\nhost=x\n")
    monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
    assert driver(WRITE, service="dev", **LOGIN) == 0


@pytest.mark.parametrize("driver", LIBPQ)
def test_hostaddr(driver):
    assert driver(WRITE, host="remote.invalid", hostaddr="127.0.0.1", dbname="shop", **LOGIN) == 0


@pytest.mark.parametrize("driver", [*LIBPQ, with_asyncpg])
def test_unix_socket(driver):
    assert driver(WRITE, host=os.getcwd(), dbname="shop", **LOGIN) == 0


def test_several_hosts():
    assert with_psycopg(WRITE, host="remote.invalid,db", dbname="shop", **LOGIN) == 0
    assert with_asyncpg(WRITE, host=["remote.invalid", "db"], dbname="shop", **LOGIN) == 1


def test_child():
    subprocess.run([sys.executable, "-c", "import test_cases; test_cases.write()"], check=True)
