"""An application on session-scoped pools. Each test asserts real values, live, recording and replaying."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from adbc_driver_manager import IntegrityError

from dbharness import DuckDBConfig, PostgreSQLConfig, SQLiteConfig, managed_pool

pytestmark = pytest.mark.adbc_cassette


def rows(pool, sql, *params):
    with pool.connect() as conn:
        found = conn.execute(sql, params).fetchall()
        conn.commit()
        return found


@pytest.fixture(scope="session")
def sized_pool():
    size = int(os.environ.get("POOL_SIZE", "5"))
    with managed_pool(PostgreSQLConfig(uri=os.environ["APP_URI"]), pool_size=size, pre_ping=True) as pool:
        yield pool


@pytest.fixture(scope="session", params=[SQLiteConfig, DuckDBConfig], ids=["sqlite", "duckdb"])
def memory_pool(request):
    with managed_pool(request.param()) as pool:
        rows(pool, "CREATE TABLE notes AS SELECT 1 AS n, NULL AS gap UNION ALL SELECT 2, 5")
        yield pool


class TestWithRowsOfItsOwn:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def spring(adbc_pool):
        rows(adbc_pool, "INSERT INTO items VALUES (50, 'spring', 2)")

    @pytest.mark.parametrize("price", [3, 4])
    def test_sees_them(self, adbc_pool, price):
        sql = "UPDATE items SET price = price * $1 WHERE id = 50 RETURNING price"
        assert rows(adbc_pool, sql, price) == [(2 * price,)]


@pytest.mark.parametrize("name", ["washer", "rivet"])
def test_starts_from_the_baseline(adbc_pool, name):
    assert rows(adbc_pool, "SELECT count(*) FROM items") == [(3,)]
    rows(adbc_pool, "INSERT INTO items VALUES (4, $1, NULL)", name)
    assert rows(adbc_pool, "SELECT count(*) FROM items") == [(4,)]
    assert rows(adbc_pool, "SELECT name, price FROM items WHERE id IN (2, 4) ORDER BY id") == [
        ("nut", None),
        (name, None),
    ]


def test_two_connections_are_isolated(adbc_pool, sized_pool):
    with adbc_pool.connect() as writer:
        writer.execute("DELETE FROM items")
        assert rows(sized_pool, "SELECT count(*) FROM items") == [(3,)]
        writer.commit()
    assert rows(sized_pool, "SELECT count(*) FROM items") == [(0,)]


def test_a_commit_fails(adbc_pool):
    with pytest.raises(IntegrityError) as caught:
        rows(adbc_pool, "INSERT INTO parts VALUES (99)")
    assert caught.value.sqlstate == "23503"


def test_a_connection_comes_back_idle(adbc_pool):
    with adbc_pool.connect() as conn:
        assert (conn.adbc_current_db_schema, conn.adbc_get_info()["vendor_name"]) == ("public", "PostgreSQL")
        handle = conn.adbc_connection
    assert handle.get_option("adbc.postgresql.transaction_status") == "idle"


def test_a_schema_change(adbc_pool):
    rows(adbc_pool, "ALTER TABLE items DROP COLUMN price")
    assert rows(adbc_pool, "SELECT * FROM items WHERE id = 1") == [(1, "bolt")]


def test_the_database_has_this_workers_name(adbc_pool):
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    [(name,)] = rows(adbc_pool, "SELECT current_database()::text")
    assert name == f"{os.environ['APP_URI'].rpartition('/')[2]}_jw{worker:02d}"


def test_in_memory(memory_pool):
    with memory_pool.connect() as first, memory_pool.connect() as second:
        for conn in (first, second):
            assert conn.execute("SELECT * FROM notes ORDER BY n").fetchall() == [(1, None), (2, 5)]


@pytest.mark.adbc_cassette("threads")
@pytest.mark.parametrize("round", range(int(os.environ.get("ROUNDS", "1"))))
def test_twenty_threads(sized_pool, round):
    together = threading.Barrier(20)

    def work(number):
        together.wait()
        rows(sized_pool, "INSERT INTO items VALUES ($1, $2, 1)", number, f"item {number}")
        return rows(sized_pool, "SELECT name FROM items WHERE id = $1", number)

    with ThreadPoolExecutor(20) as threads:
        assert list(threads.map(work, range(100, 120))) == [[(f"item {n}",)] for n in range(100, 120)]
    assert rows(sized_pool, "SELECT count(*) FROM items") == [(23,)]
