"""Programs whose two steps change places under `SUITE_CHANGED`, which each replay must then miss."""

import asyncio
import contextlib
import http.client
import http.server
import importlib.util
import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import aiomysql
import anyio.from_thread
import anyio.to_thread
import asyncpg
import psycopg
import pytest
import redis
import redis.asyncio

PG = "postgresql://localhost/shop"
STEPS = ["INSERT INTO jobs VALUES (1, 0)", "SELECT count(*) FROM jobs"]
READ_FIRST = STEPS[::-1]
DRIVERS = {
    "psycopg": {"conninfo": PG},
    "psycopg2": {"dsn": PG},
    "pg8000": {"user": "app", "database": "shop"},
    "pymysql": {"user": "app", "database": "shop"},
    "mysql.connector": {"user": "app", "database": "shop", "buffered": True},
}
if importlib.util.find_spec("MySQLdb"):
    DRIVERS["MySQLdb"] = {"user": "app", "database": "shop"}


def in_order(steps):
    return steps[::-1] if os.environ.get("SUITE_CHANGED") else steps


@pytest.fixture(autouse=True)
def idle_thread():
    stop = threading.Event()
    threading.Thread(target=stop.wait).start()
    yield
    stop.set()


def send(sql, driver="psycopg"):
    with contextlib.closing(importlib.import_module(driver).connect(**DRIVERS[driver])) as db:
        db.cursor().execute(sql)
        db.commit()


@pytest.mark.parametrize("driver", DRIVERS)
def test_one_thread_on_two_connections(driver):
    for step in in_order(STEPS):
        send(step, driver)


def test_one_thread_on_two_redis_connections():
    for step in in_order([("SET", "a", 1), ("GET", "a")]):
        with redis.Redis() as client:
            client.execute_command(*step)


async def with_asyncpg(sql):
    db = await asyncpg.connect(PG)
    try:
        await db.execute(sql)
    finally:
        await db.close()


async def with_aiomysql(sql):
    async with aiomysql.connect(db="shop", user="app", autocommit=True) as db, db.cursor() as cursor:
        await cursor.execute(sql)


async def with_psycopg(sql):
    async with await psycopg.AsyncConnection.connect(PG, autocommit=True) as db:
        await db.execute(sql)


async def with_redis(sql):
    async with redis.asyncio.Redis(socket_timeout=30) as client:
        await (client.set("a", 1) if sql.startswith("INSERT") else client.get("a"))


@pytest.mark.parametrize("run", [with_asyncpg, with_aiomysql, with_psycopg, with_redis])
def test_tasks_that_are_awaited_in_turn(run):
    async def main():
        for step in in_order(READ_FIRST):
            await asyncio.create_task(run(step))

    asyncio.run(main())


@pytest.mark.parametrize("how", ["gather", "group", "wait_for", "to_thread"])
def test_other_ways_to_await(how):
    async def main():
        for step in in_order(READ_FIRST):
            if how == "gather":
                await asyncio.gather(with_psycopg(step))
            elif how == "group":
                async with asyncio.TaskGroup() as group:
                    group.create_task(with_psycopg(step))
            elif how == "wait_for":
                await asyncio.wait_for(with_psycopg(step), 30)
            else:
                await asyncio.to_thread(send, step)

    asyncio.run(main())


def test_jobs_in_turn():
    with ThreadPoolExecutor(2) as pool:
        for step in in_order(READ_FIRST):
            pool.submit(send, step).result()


def test_jobs_in_a_pool_of_one_thread():
    with ThreadPoolExecutor(1) as pool:
        list(pool.map(send, in_order(READ_FIRST)))


def test_calls_that_are_handed_over():
    with anyio.from_thread.start_blocking_portal() as portal:
        for step in in_order(READ_FIRST):
            portal.call(anyio.to_thread.run_sync, send, step)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_children_in_turn():
    for step in in_order(READ_FIRST):
        child = multiprocessing.get_context("fork").Process(target=send, args=[step])
        child.start()
        child.join()


@pytest.mark.parametrize("kind", ["ThreadingHTTPServer", "HTTPServer"])
@pytest.mark.parametrize("steps", ["server,server", "test,server", "server,test"])
def test_requests_to_a_live_server(kind, steps):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            send(READ_FIRST[int(self.path[1:])])
            self.send_error(404)

    with getattr(http.server, kind)(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            for step in in_order([0, 1]):
                if steps.split(",")[step] == "test":
                    send(READ_FIRST[step])
                    continue
                with contextlib.closing(http.client.HTTPConnection(*server.server_address)) as client:
                    client.request("GET", f"/{step}")
                    client.getresponse()
        finally:
            server.shutdown()
