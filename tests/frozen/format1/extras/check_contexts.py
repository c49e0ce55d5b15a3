"""Requests for each phrase that a heading's `context` can hold."""

import asyncio
from urllib.parse import urlsplit

import adbc_driver_postgresql.dbapi as adbc
import asyncpg
import psycopg
import pymysql
import pytest
from psycopg.types import TypeInfo
from pymysql.constants import CLIENT


def one(connection, sql):
    with connection.cursor() as cursor:
        cursor.execute(sql)
        return cursor.fetchone() if cursor.description else None


def mysql(**options):
    return pymysql.connect(host="localhost", database="extras", autocommit=True, **options)


@pytest.fixture
def conn(postgres_url):
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        yield connection


def test_a_role(conn, postgres_url):
    conn.execute("CREATE ROLE frozen_reader LOGIN PASSWORD 'k3y-0f-role'")
    url = urlsplit(postgres_url)
    with psycopg.connect(
        url._replace(netloc=f"frozen_reader:k3y-0f-role@{url.hostname}:{url.port}").geturl()
    ) as own:
        assert one(own, "SELECT current_user::text, 1") == ("frozen_reader", 1)
    conn.execute("DROP ROLE frozen_reader")


def test_a_temporary_table(conn):
    conn.execute("CREATE TEMPORARY TABLE scratch AS SELECT 4 AS n")
    assert one(conn, "SELECT n FROM scratch") == (4,)


def test_an_unlock_with_no_lock(conn):
    assert one(conn, "SELECT pg_advisory_unlock(5)") == (False,)


def test_postgres_settings(postgres_url):
    with psycopg.connect(postgres_url, options="-c search_path=pg_catalog") as connection:
        connection.execute("SET TIME ZONE 'Asia/Tokyo'")
        connection.execute("SET app.tenant = 'north'")
        assert one(connection, "SELECT current_schema()::text, current_setting('app.tenant')") == (
            "pg_catalog",
            "north",
        )


def test_the_isolation_level(conn):
    conn.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
    assert one(conn, "show transaction isolation level") == ("serializable",)
    assert one(conn, "SELECT count(*) FROM notes WHERE id < 0") == (0,)
    conn.execute("COMMIT")


def test_a_new_type(conn):
    conn.execute("CREATE TYPE colour AS ENUM ('red')")
    assert TypeInfo.fetch(conn, "colour").name == "colour"


def test_formats_and_portals(postgres_url):
    async def main():
        connection = await asyncpg.connect(postgres_url)
        row = await connection.fetchrow("SELECT 1, '08:00:2b:01:02:03'::macaddr")
        assert tuple(row) == (1, "08:00:2b:01:02:03")
        async with connection.transaction():
            cursor = await connection.cursor("SELECT generate_series(1, 5)")
            assert [row[0] for _ in range(2) for row in await cursor.fetch(2)] == [1, 2, 3, 4]
        await connection.close()

    asyncio.run(main())


def test_a_mysql_variable_and_last_id():
    with mysql() as connection:
        assert one(connection, "SELECT LAST_INSERT_ID()") == (0,)
        one(connection, "SET @total = 3")
        assert one(connection, "SELECT @total") == (3,)


def test_mysql_flags():
    with mysql(client_flag=CLIENT.IGNORE_SPACE | CLIENT.NO_SCHEMA | CLIENT.FOUND_ROWS) as connection:
        one(connection, "CREATE TABLE counts (n INT)")
        assert one(connection, "SELECT COUNT(*) FROM counts") == (0,)
        with pytest.raises(pymysql.ProgrammingError):
            one(connection, "SELECT 1; SELECT 2")


def test_mysql_settings():
    with mysql(charset="latin1") as connection:
        one(connection, "SET time_zone = '+02:00'")
        assert one(connection, "SELECT HEX('é'), HOUR(FROM_UNIXTIME(0))") == ("E9", 2)


def test_the_collation_of_a_mysql_login():
    import aiomysql

    async def main():
        async with (
            aiomysql.connect(host="localhost", db="extras") as connection,
            connection.cursor() as cursor,
        ):
            await cursor.execute("SELECT 6")
            assert await cursor.fetchone() == (6,)

    asyncio.run(main())


def test_adbc_options(postgres_url):
    separator = "&" if "?" in postgres_url else "?"
    url = f"{postgres_url}{separator}options=-csearch_path%3Dpg_catalog"
    with adbc.connect(url) as connection, connection.cursor() as cursor:
        cursor.adbc_statement.set_options(**{"adbc.postgresql.batch_size_hint_bytes": "4096"})
        assert cursor.execute("SELECT current_schema()::text").fetchone() == ("pg_catalog",)
