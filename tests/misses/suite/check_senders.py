"""With CHANGED=1 each test misses, at the line whose comment is the test's name."""

import asyncio
import contextlib
import os
from concurrent.futures import ThreadPoolExecutor

import adbc_driver_postgresql.dbapi
import asyncpg
import psycopg
import psycopg2
import pytest
import redis.asyncio
import sqlalchemy
from sqlalchemy.ext.asyncio import create_async_engine

VALUE = "changed" if os.environ.get("CHANGED") else "same"


def test_caught(db):
    with contextlib.suppress(psycopg.Error):
        db.execute("INSERT INTO t (v) VALUES (%s)", [VALUE])  # test_caught


def test_adbc(postgres_url):
    with adbc_driver_postgresql.dbapi.connect(postgres_url) as connection, connection.cursor() as cursor:
        cursor.execute("INSERT INTO t (v) VALUES ($1)", [VALUE])  # test_adbc


def test_threads(postgres_url):
    def changed():
        with contextlib.closing(psycopg2.connect(postgres_url)) as connection:
            connection.cursor().execute("SELECT 1 FROM t WHERE v = %s", [VALUE])  # test_threads

    def other():
        with psycopg.connect(postgres_url) as connection:
            for _ in range(20):
                connection.execute("SELECT count(*) FROM t")

    with ThreadPoolExecutor() as pool:
        for future in [pool.submit(other), pool.submit(changed)]:
            future.result()


def test_tasks(postgres_url):
    async def changed():
        connection = await asyncpg.connect(postgres_url)
        with contextlib.suppress(asyncpg.PostgresError):
            await connection.execute("INSERT INTO t (v) VALUES ($1)", VALUE)  # test_tasks
        await connection.close()

    async def other():
        await asyncio.sleep(0.2)

    async def main():
        await asyncio.gather(other(), changed())

    asyncio.run(main())


@pytest.mark.parametrize("family", ["postgres", "mysql"])
def test_sqlalchemy(request, family):
    url = sqlalchemy.make_url(request.getfixturevalue(f"{family}_url"))
    driver = {"postgres": "postgresql+asyncpg", "mysql": "mysql+aiomysql"}[family]
    insert = sqlalchemy.text("INSERT INTO t (v) VALUES (:v)")

    async def main():
        engine = create_async_engine(url.set(drivername=driver), poolclass=sqlalchemy.NullPool)
        async with engine.begin() as connection:
            await connection.execute(insert, {"v": VALUE})  # test_sqlalchemy

    asyncio.run(main())


def test_redis(redis_url):
    async def main():
        async with redis.asyncio.Redis.from_url(redis_url) as client:
            await client.hset("hash", "v", VALUE)  # test_redis

    asyncio.run(main())
