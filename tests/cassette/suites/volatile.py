"""Runs in a project of its own. CHANGE in the environment alters the application in one way."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta, timezone
from uuid import UUID, uuid4

import adbc_driver_postgresql.dbapi as adbc
import asyncpg
import psycopg
import psycopg2
import pymysql
import pytest
import redis

pytestmark = pytest.mark.adbc_cassette

CHANGED = "CHANGE" in os.environ
AT_IMPORT = uuid4()
FIXED = UUID("7f1c2a9e-3b4d-4c5e-8f60-0123456789a" + ("b" if CHANGED else "a"))


def mysql():
    return pymysql.connect(host="localhost", database="volatile", autocommit=True)


@pytest.mark.parametrize("binary", [False, True])
def test_psycopg(postgres_url, binary):
    key, now = uuid4(), datetime.now(UTC)
    due = now + timedelta(days=30)
    with psycopg.connect(postgres_url) as conn:
        conn.execute("SET TIME ZONE 'Asia/Kolkata'")
        conn.execute("INSERT INTO things (id, at, due) VALUES (%s, %s, %s)", [key, now, due])
        query = (
            "SELECT id, at, due, at + interval '1 hour', id::text, uuid_send(id) FROM things WHERE id = %s"
        )
        row = conn.execute(query, [key], binary=binary).fetchone()
    assert row == (key, now, due, now + timedelta(hours=1), str(key), key.bytes)


def test_interpolated(postgres_url):
    key, now = uuid4(), datetime.now(timezone(timedelta(hours=-5)))
    # Postgres prints no final 0, so only the recording, which is made in Tokyo, has all six digits.
    now = now.replace(microsecond=now.microsecond // 10 * 10 + (os.environ.get("TZ") == "Asia/Tokyo"))
    conn = psycopg2.connect(postgres_url)
    with conn, conn.cursor() as cursor:
        cursor.execute(
            "INSERT INTO things (id, at, name) VALUES (%s, %s, %s)", [key.hex, now, str(AT_IMPORT)]
        )
        cursor.execute("SELECT id, at, name, %s FROM things WHERE id = %s", [date.today(), str(key)])
        assert cursor.fetchone() == (str(key), now, str(AT_IMPORT), date.today())
    conn.close()


def test_asyncpg(postgres_url):
    import asyncio

    async def main():
        key, now = uuid4(), datetime.now(UTC)
        conn = await asyncpg.connect(postgres_url)
        await conn.execute("INSERT INTO things (id, at) VALUES ($1, $2)", key, now)
        assert tuple(await conn.fetchrow("SELECT id, at FROM things WHERE id = ANY($1)", [key])) == (key, now)
        await conn.close()

    asyncio.run(main())


def test_adbc(postgres_url):
    key, now = uuid4(), datetime.now(UTC)
    with adbc.connect(postgres_url) as conn, conn.cursor() as cursor:
        cursor.execute("INSERT INTO things (id, at) VALUES ($1::uuid, $2)", [str(key), now])
        cursor.execute(
            "SELECT id, at, ARRAY[id::text], uuid_send(id) FROM things WHERE id = $1::uuid", [str(key)]
        )
        stored, *rest = cursor.fetchone()
    assert stored in (key, key.bytes)
    assert rest == [now, [str(key)], key.bytes]


def test_mysql():
    key, now = uuid4(), datetime.now()
    with mysql() as conn, conn.cursor() as cursor:
        cursor.execute("INSERT INTO things VALUES (%s, %s, %s, %s)", [key.bytes, key.hex, now, now])
        cursor.execute("SELECT id, HEX(id), name, at, coarse FROM things WHERE id = %s", [key.bytes])
        *exact, coarse = cursor.fetchone()
    assert exact == [key.bytes, key.hex.upper(), key.hex, now]
    assert abs(coarse - now) < timedelta(seconds=1)


def test_aiomysql():
    import asyncio

    import aiomysql

    async def main():
        key = uuid4()
        async with aiomysql.connect(host="localhost", db="volatile") as conn, conn.cursor() as cursor:
            # Without _binary, MySQL gives a warning that quotes some of the random bytes.
            raw = key.bytes.decode("ascii", "surrogateescape")
            await cursor.execute("INSERT INTO things (id) VALUES (_binary%s)", [raw])
            await cursor.execute("SELECT id FROM things")
            assert await cursor.fetchone() == (key.bytes,)

    asyncio.run(main())


@pytest.mark.parametrize("protocol", [2, 3])
def test_redis(redis_url, protocol):
    key, now, moment = uuid4(), datetime.now().isoformat(), time.time()
    with redis.Redis.from_url(redis_url, protocol=protocol) as client:
        client.hset(f"cart:{key}", mapping={"raw": key.bytes, "at": now, "epoch": int(moment)})
        client.zadd("recent", {key.hex: moment})
        client.expireat("recent", int(moment) + 3600)
        assert client.hmget(f"cart:{key}", "raw", "at", "epoch") == [key.bytes, now.encode(), b"%d" % moment]
        assert client.zscore("recent", key.hex) == moment
        assert client.keys("cart:*") == [f"cart:{key}".encode()]


@pytest.fixture(scope="module")
def owner(postgres_url):
    key, now = uuid4(), datetime.now(UTC)
    with psycopg.connect(postgres_url) as conn:
        query = "INSERT INTO owners (id, at) VALUES (%s, %s) RETURNING token"
        return key, now, conn.execute(query, [key, now]).fetchone()[0]


@pytest.mark.parametrize("number", range(2))
def test_reads_what_a_fixture_made(postgres_url, owner, number):
    with psycopg.connect(postgres_url) as conn:
        assert conn.execute("SELECT id, at, token FROM owners").fetchall() == [owner]


@pytest.mark.parametrize("number", range(2))
def test_sends_what_a_fixture_made(postgres_url, owner, number):
    with psycopg.connect(postgres_url) as conn:
        query = "SELECT id FROM owners WHERE id = %s AND at = %s AND token = %s"
        assert conn.execute(query, owner).fetchall() == [owner[:1]]


def test_threads(postgres_url):
    together = threading.Barrier(8)

    def work(number):
        key, part, now = uuid4(), uuid4(), datetime.now(UTC)
        if number == 0:  # As happens to one reading in a thousand.
            now = now.replace(microsecond=now.microsecond // 1000 * 1000)
        with psycopg.connect(postgres_url) as conn:
            together.wait()
            conn.execute("INSERT INTO things (id, at) VALUES (%s, %s)", [key, now])
            conn.commit()
            conn.execute("INSERT INTO things (id, name) VALUES (%s, %s)", [part, str(key)])
            together.wait()
            conn.execute("UPDATE things SET name = %s WHERE id = %s", [f"thread {number}", key])
            query = (
                "SELECT a.name, a.at, b.id FROM things a JOIN things b ON b.name = a.id::text WHERE a.id = %s"
            )
            assert conn.execute(query, [key]).fetchall() == [(f"thread {number}", now, part)]

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(8)))


def test_child_process(postgres_url):
    program = """if True:
        import sys, uuid, psycopg
        with psycopg.connect(sys.argv[1]) as conn:
            conn.execute("INSERT INTO things (id) VALUES (%s)", [key := uuid.uuid4()])
        print(key)
    """
    made = subprocess.run(
        [sys.executable, "-c", program, postgres_url], capture_output=True, text=True, check=True
    )
    with psycopg.connect(postgres_url) as conn:
        assert conn.execute("SELECT id FROM things").fetchall() == [(UUID(made.stdout.strip()),)]


CHANGES = {
    "constant_id": lambda: [FIXED],
    "constant_time": lambda: [datetime(2024, 5, 1, 12, 0, 1 + CHANGED, 500)],
    "constant_date": lambda: [date(2024, 5, 1 + CHANGED)],
    "fresh_to_constant": lambda: [FIXED if CHANGED else uuid4()],
    "constant_to_fresh": lambda: [uuid4() if CHANGED else FIXED],
    "other_offset": lambda: [datetime.now(UTC) + timedelta(days=30 + CHANGED)],
    "other_minutes": lambda: [datetime.now(UTC) + timedelta(minutes=5 + CHANGED)],
    "other_id": lambda: [key := uuid4(), uuid4() if CHANGED else key],
    "same_id": lambda: [key := uuid4(), key if CHANGED else uuid4()],
}


@pytest.mark.parametrize("change", CHANGES)
def test_changed(postgres_url, change):
    with psycopg.connect(postgres_url) as conn:
        for value in CHANGES[change]():
            assert conn.execute("SELECT %s", [value]).fetchone() == (value,)
