"""Threads interleave differently in each run, over any number of connections."""

TEST = """
import os
from concurrent.futures import ThreadPoolExecutor

import psycopg_pool
import pytest


@pytest.mark.adbc_cassette("twenty")
@pytest.mark.parametrize("size", eval(os.environ["SIZES"]))
def test_twenty_threads(postgres_url, size):
    def work(slot):
        with pool.connection() as conn:
            conn.execute("INSERT INTO ledger VALUES (%s, 0)", [slot])
            conn.execute("UPDATE ledger SET amount = amount + %s WHERE slot = %s", [slot * 3, slot])
            return conn.execute("SELECT amount FROM ledger WHERE slot = %s", [slot]).fetchone()

    with psycopg_pool.ConnectionPool(postgres_url, min_size=size) as pool, ThreadPoolExecutor(20) as threads:
        assert list(threads.map(work, range(20))) == [(slot * 3,) for slot in range(20)]
        with pool.connection() as conn:
            assert conn.execute("SELECT sum(amount) FROM ledger").fetchone() == (570,)
"""


def test_twenty_threads_replay_fifty_times_with_other_pool_sizes(kennel):
    kennel.write("tests/test_threads.py", TEST)
    kennel.record(env={"SIZES": "[4]"}).assert_outcomes(passed=1)
    kennel.replay(env={"SIZES": "[1, 2, 3, 7, 20] * 10"}).assert_outcomes(passed=50)
