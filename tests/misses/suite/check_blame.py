"""With CHANGED=1, each `own` test fails by itself before any miss, and each `miss` test because of one."""

import asyncio
import contextlib
import os
import unittest
from concurrent.futures import ThreadPoolExecutor

import asyncpg
import psycopg
import pytest

CHANGED = bool(os.environ.get("CHANGED"))
QUERY = f"SELECT {2 + CHANGED}"


def work(db):
    assert not CHANGED, "mine"
    db.execute("INSERT INTO t VALUES ('a')")


@contextlib.contextmanager
def tidying(db):
    try:
        yield
    finally:
        db.execute("DELETE FROM t")


@pytest.fixture
def tidy(db):
    with tidying(db):
        yield db


def test_own_in_finally(db):
    try:
        work(db)
    finally:
        db.execute("DELETE FROM t")


def test_own_in_a_context_manager(db):
    with tidying(db):
        work(db)


def test_own_with_a_clean_up_that_swallows_errors(db):
    try:
        work(db)
    except AssertionError:
        with contextlib.suppress(psycopg.Error):
            db.execute("SELECT 'failed'")
        raise


def test_own_in_a_savepoint(db):
    with db.transaction(), db.transaction():
        db.execute("DELETE FROM t")
        work(db)


def test_own_that_is_no_assertion(db):
    with tidying(db):
        if CHANGED:
            raise TypeError("mine")
        work(db)


def test_own_before_a_fixtures_teardown(tidy):
    work(tidy)


@pytest.fixture
def fails_in_teardown(tidy):
    yield
    work(tidy)


def test_own_in_an_earlier_teardown(fails_in_teardown):
    pass


def test_own_in_a_task(postgres_url):
    @contextlib.asynccontextmanager
    async def connected():
        connection = await asyncpg.connect(postgres_url)
        try:
            yield connection
        finally:
            try:
                await connection.execute("DELETE FROM t")
            finally:
                await connection.close()

    async def main():
        async with connected() as connection:
            assert not CHANGED, "mine"
            await connection.execute("INSERT INTO t VALUES ('a')")

    asyncio.run(main())


class TestUnit(unittest.TestCase):
    def setUp(self):
        self.db = self.enterContext(psycopg.connect("dbname=misses", autocommit=True))
        self.addCleanup(self.db.execute, "DELETE FROM t WHERE v = 'b'")

    def tearDown(self):
        self.db.execute("DELETE FROM t")

    def test_own(self):
        work(self.db)

    def test_own_in_a_context_manager(self):
        with tidying(self.db):
            work(self.db)

    def test_miss(self):
        self.db.execute(QUERY)


def test_miss_that_is_swallowed(db):
    rows = []
    with contextlib.suppress(psycopg.Error):
        rows = db.execute(QUERY).fetchall()
    with tidying(db):
        assert rows


def test_miss_while_an_error_is_handled(db):
    try:
        {}["cached"]
    except KeyError:
        db.execute(QUERY)


def test_miss_in_a_fallback(db):
    def fetch():
        try:
            raise TimeoutError
        except TimeoutError as error:
            try:
                return db.execute(QUERY)
            except psycopg.Error:
                raise error from None

    fetch()


def test_miss_in_the_clean_up_of_an_expected_error(db):
    with pytest.raises(ZeroDivisionError):  # noqa: PT012
        try:
            raise ZeroDivisionError
        finally:
            db.execute(QUERY)


def test_miss_in_a_thread_whose_error_is_expected(db):
    def job():
        try:
            raise ZeroDivisionError
        finally:
            db.execute(QUERY)

    with ThreadPoolExecutor() as pool, pytest.raises(ZeroDivisionError):
        pool.submit(job).result()


def test_miss_of_a_rollback_alone(db):
    with db.transaction(), db.transaction():
        db.execute("DELETE FROM t")
        if CHANGED:
            raise psycopg.Rollback


@pytest.mark.xfail
def test_miss_after_an_expected_failure(db):
    try:
        raise AssertionError
    finally:
        db.execute(QUERY)
