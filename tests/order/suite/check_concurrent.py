"""Concurrent programs that must replay every time. Short random pauses give each run another interleaving."""

import asyncio
import contextlib
import http.server
import multiprocessing
import os
import queue
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import aiomysql
import anyio.from_thread
import anyio.to_thread
import asyncpg
import psycopg
import psycopg2
import psycopg_pool
import pytest
import redis
import redis.asyncio
import sqlalchemy as sa
from asgiref.sync import async_to_sync, sync_to_async

PG = "postgresql://localhost/shop"


def moment():
    return os.urandom(1)[0] / 60_000


def in_threads(work, count):
    results = {}
    threads = [threading.Thread(target=lambda n=n: results.update({n: work(n)})) for n in range(count)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return [results[n] for n in range(count)]


def send(sql, *params):
    with psycopg.connect(PG, autocommit=True) as db:
        cursor = db.execute(sql, params)
        return cursor.fetchone()[0] if cursor.description else None


@pytest.mark.parametrize("url", ["postgresql+psycopg2", "mysql+pymysql", "postgresql+pg8000"])
def test_a_queue_pool_smaller_than_the_threads(url):
    engine = sa.create_engine(f"{url}://app@localhost/shop", pool_size=2, max_overflow=0)
    engine.connect().close()

    def work(n):
        time.sleep(moment())
        with engine.begin() as db:
            db.execute(sa.text("INSERT INTO jobs VALUES (:n, 0)"), {"n": n})
        with engine.connect() as db:
            return db.scalar(sa.text("SELECT id FROM jobs WHERE id = :n"), {"n": n})

    assert in_threads(work, 6) == list(range(6))
    with engine.connect() as db:
        assert db.scalar(sa.text("SELECT count(*) FROM jobs")) == 6
    engine.dispose()


def test_a_lock_around_read_and_write():
    lock = threading.Lock()

    def work(_):
        time.sleep(moment())
        with lock:
            n = db.execute("SELECT n FROM counter").fetchone()[0]
            db.execute("UPDATE counter SET n = %s", [n + 1])
            return n

    with psycopg.connect(PG, autocommit=True) as db:
        assert sorted(in_threads(work, 5)) == list(range(5))
        assert db.execute("SELECT n FROM counter").fetchone() == (5,)


def test_threads_that_share_a_psycopg2_connection():
    def work(n):
        for done in range(3):
            db.cursor().execute("INSERT INTO jobs VALUES (%s, %s)", [n, done])

    with contextlib.closing(psycopg2.connect(PG)) as db:
        db.autocommit = True
        in_threads(work, 4)
    assert send("SELECT count(*) FROM jobs") == 12


def test_psycopg_pool():
    def work(n):
        time.sleep(moment())
        with pool.connection() as db:
            db.execute("INSERT INTO jobs VALUES (%s, 0)", [n])
            return db.execute("UPDATE counter SET n = n + 1 RETURNING n").fetchone()[0]

    with psycopg_pool.ConnectionPool(PG, min_size=2) as pool, ThreadPoolExecutor(4) as threads:
        assert sorted(threads.map(work, range(8))) == list(range(1, 9))


def test_an_asyncpg_pool_with_gather():
    async def work(pool, n):
        await asyncio.sleep(moment())
        await pool.execute("INSERT INTO jobs VALUES ($1, 0)", n)
        return await pool.fetchval("SELECT id FROM jobs WHERE id = $1", n)

    async def main():
        async with asyncpg.create_pool(PG, min_size=2, max_size=2) as pool:
            assert await asyncio.gather(*(work(pool, n) for n in range(6))) == list(range(6))
            assert await pool.fetchval("SELECT count(*) FROM jobs") == 6

    asyncio.run(main())


def test_an_aiomysql_pool_with_a_task_group():
    async def work(pool, n):
        await asyncio.sleep(moment())
        async with pool.acquire() as db, db.cursor() as cursor:
            await cursor.execute("INSERT INTO jobs VALUES (%s, 0)", [n])
            await db.commit()

    async def main():
        async with aiomysql.create_pool(db="shop", user="app", maxsize=2) as pool:
            async with asyncio.TaskGroup() as group:
                for n in range(6):
                    group.create_task(work(pool, n))
            async with pool.acquire() as db, db.cursor() as cursor:
                await cursor.execute("SELECT count(*) FROM jobs")
                assert await cursor.fetchone() == (6,)

    asyncio.run(main())


def test_async_redis():
    async def work(client, n):
        await asyncio.sleep(moment())
        ticket = await client.incr("tickets")
        await client.set(f"ticket {ticket}", n)
        return ticket

    async def main():
        async with redis.asyncio.Redis(socket_timeout=30) as client:
            assert sorted(await asyncio.gather(*(work(client, n) for n in range(5)))) == [1, 2, 3, 4, 5]

    asyncio.run(main())


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path != "/count":
            send("INSERT INTO jobs VALUES (%s, 0)", int(self.path[1:]))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(str(send("SELECT count(*) FROM jobs")).encode())

    def log_message(self, *args):
        pass


@pytest.fixture(scope="session", params=["ThreadingHTTPServer", "HTTPServer"])
def get(request):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with getattr(http.server, request.param)(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield lambda path: int(opener.open(f"http://127.0.0.1:{server.server_port}/{path}").read())
        server.shutdown()


def test_a_live_server_with_one_client(get):
    assert [get("count"), get(1), send("SELECT count(*) FROM jobs"), get(2)] == [0, 1, 1, 2]
    send("DELETE FROM jobs")
    assert get("count") == 0


def test_a_live_server_with_several_clients(get):
    assert max(in_threads(get, 4)) == 4
    assert get("count") == 4


def test_requests_that_are_handed_over_as_in_fastapi():
    async def endpoint(n):
        await anyio.to_thread.run_sync(send, "INSERT INTO jobs VALUES (%s, 0)", n)
        return await anyio.to_thread.run_sync(send, "SELECT count(*) FROM jobs")

    with anyio.from_thread.start_blocking_portal() as portal:
        assert [portal.call(endpoint, n) for n in range(2)] == [1, 2]
        assert max(in_threads(lambda n: portal.call(endpoint, 10 + n), 3)) == 5


def test_requests_that_are_handed_over_as_in_django():
    async def view():
        await sync_to_async(send)("INSERT INTO jobs VALUES (1, 0)")
        await asyncio.gather(*(asyncio.to_thread(send, "INSERT INTO jobs VALUES (%s, 0)", n) for n in (2, 3)))
        return await sync_to_async(send)("SELECT count(*) FROM jobs")

    assert async_to_sync(view)() == 3


@pytest.mark.parametrize("locked", [False, True])
def test_polling_until_a_write_shows(locked):
    lock, prepared = threading.Lock() if locked else contextlib.nullcontext(), []

    def work():
        time.sleep(0.03 + 10 * moment())
        with lock:
            prepared.append(True)
            client.set("done", 1)

    def is_done():
        with lock:
            return client.get("done")

    with redis.Redis() as client:
        thread = threading.Thread(target=work)
        thread.start()
        while not is_done():
            time.sleep(2 * moment())
        assert prepared
        thread.join()


def test_a_background_thread_that_polls_until_it_is_stopped():
    polled, stop, seen = threading.Event(), threading.Event(), set()

    def watch():
        while not stop.wait(moment()):
            seen.add(client.get("state"))
            polled.set()

    with redis.Redis() as client:
        thread = threading.Thread(target=watch)
        thread.start()
        polled.wait()
        client.set("state", "ready")
        time.sleep(10 * moment())
        stop.set()
        thread.join()
    assert None in seen


def test_workers_that_take_jobs_from_a_queue():
    jobs = queue.Queue()
    for n in [*range(9), None, None, None]:
        jobs.put(n)

    def work(_):
        time.sleep(2 * moment())
        while (n := jobs.get()) is not None:
            with pool.connection() as db:
                db.execute("INSERT INTO jobs VALUES (%s, 0)", [n])
                assert db.execute("SELECT done FROM jobs WHERE id = %s", [n]).fetchone() == (0,)
                db.execute("UPDATE jobs SET done = 1 WHERE id = %s", [n])

    with psycopg_pool.ConnectionPool(PG, min_size=2, kwargs={"autocommit": True}) as pool:
        in_threads(work, 3)
    assert send("SELECT sum(done) FROM jobs") == 9


def test_workers_that_take_jobs_from_redis():
    def work(n):
        if n == 2:
            for job in (1, 2, 3, 4, 0, 0):
                time.sleep(moment())
                client.rpush("jobs", job)
            return
        while job := int(client.blpop("jobs")[1]):
            client.sadd("done", job)

    with redis.Redis() as client:
        in_threads(work, 3)
        assert client.scard("done") == 4


def test_a_subscription_whose_answer_is_not_awaited():
    with redis.Redis() as client, client.pubsub() as subscriber:
        client.set("connected", 1)
        for n in range(5):
            subscriber.subscribe(f"news {n}")
            client.set("subscriptions", n)
        assert subscriber.get_message(timeout=30)["type"] == "subscribe"


def insert_twice(n):
    time.sleep(moment())
    with psycopg.connect(PG, autocommit=True) as db:
        db.execute("INSERT INTO jobs VALUES (%s, 0)", [n])
        db.execute("UPDATE jobs SET done = 1 WHERE id = %s", [n])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forks():
    assert send("SELECT count(*) FROM jobs") == 0
    children = [multiprocessing.get_context("fork").Process(target=insert_twice, args=[n]) for n in range(3)]
    for child in children:
        child.start()
    for child in children:
        child.join()
    assert send("SELECT sum(done) FROM jobs") == 3
