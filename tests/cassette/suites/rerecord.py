"""Runs in a project of its own. Each test gets values that the server makes anew in each recording."""

import os
import time
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import adbc_driver_postgresql.dbapi as adbc
import asyncpg
import psycopg
import pymysql
import pytest
import redis

pytestmark = pytest.mark.adbc_cassette


@pytest.fixture(scope="session")
def owner(postgres_url):
    with psycopg.connect(postgres_url) as conn:
        return conn.execute("INSERT INTO things DEFAULT VALUES RETURNING id, at").fetchone()


@pytest.mark.parametrize("binary", [False, True])
def test_psycopg(postgres_url, binary):
    with psycopg.connect(postgres_url) as conn:
        row = conn.execute("INSERT INTO things DEFAULT VALUES RETURNING *", binary=binary).fetchone()
        query = "SELECT * FROM things WHERE id = %s AND at = %s"
        assert conn.execute(query, row[:2], binary=binary).fetchone() == row
        conn.execute("CREATE TABLE own (n int)")
        query = (
            "SELECT txid_current(), pg_backend_pid(), 'own'::regclass::oid, xmin FROM things WHERE id = %s"
        )
        txid, *_ = conn.execute(query, row[:1]).fetchone()
        assert conn.execute("SELECT txid_status(%s)", [txid]).fetchone() == ("in progress",)


def test_asyncpg(postgres_url):
    import asyncio

    async def main():
        conn = await asyncpg.connect(postgres_url)
        key = await conn.fetchval("INSERT INTO things DEFAULT VALUES RETURNING id")
        row = await conn.fetchrow("SELECT at, due FROM things WHERE id = $1", key)
        await conn.close()
        return row

    at, due = asyncio.run(main())
    assert due > at


@pytest.mark.adbc_cassette(volatile="uuid timestamp")
def test_volatile(postgres_url):
    with psycopg.connect(postgres_url) as conn:
        sent = uuid4(), datetime.now(UTC) + timedelta(days=30)
        query = "INSERT INTO things (id, due) VALUES (%s, %s) RETURNING id, due, at"
        assert conn.execute(query, sent).fetchone()[:2] == sent


def test_seed(postgres_url):
    with psycopg.connect(postgres_url) as conn:
        assert conn.execute("SELECT id FROM seeds").fetchone()


def test_adbc(postgres_url):
    with adbc.connect(postgres_url) as conn, conn.cursor() as cursor:
        cursor.execute("INSERT INTO things DEFAULT VALUES RETURNING id::text, id AS raw, at, due")
        key, _, at, _ = cursor.fetchone()
        cursor.execute("SELECT at, txid_current() FROM things WHERE id = $1::uuid", [key])
        assert cursor.fetchone()[0] == at


def test_mysql():
    with (
        pymysql.connect(host="localhost", database="again", autocommit=True) as conn,
        conn.cursor() as cursor,
    ):
        cursor.execute("INSERT INTO things (id) VALUES (UUID())")
        cursor.execute("SELECT id, at, coarse, CONNECTION_ID(), UUID_SHORT(), UNIX_TIMESTAMP() FROM things")
        key, at, *_ = cursor.fetchone()
        assert cursor.execute("SELECT 1 FROM things WHERE id = %s AND at = %s", [key, at]) == 1


@pytest.mark.parametrize("protocol", [2, 3])
def test_redis(redis_url, protocol):
    with redis.Redis.from_url(redis_url, protocol=protocol) as client:
        ids = [client.xadd("log", {"n": n}) for n in range(3)]
        assert [entry[0] for entry in client.xrange("log", ids[1])] == ids[1:]
        client.set("a", 1, ex=100)
        time.sleep(0.01)
        assert client.time()
        assert client.pttl("a") < 100_000
        assert client.pipeline().ttl("a").pttl("a").execute()[0] <= 100


# These come last. A reading in whole seconds that falls in the second of `owner` can cause a rewrite.
@pytest.mark.parametrize("number", range(int(os.environ.get("OWNERS", 3))))
def test_shared(postgres_url, owner, number):
    with psycopg.connect(postgres_url) as conn:
        assert conn.execute("SELECT id, at FROM things WHERE id = %s", [owner[0]]).fetchone() == owner
