import os
from concurrent.futures import ThreadPoolExecutor

import psycopg_pool
import pytest

SIZES = [1, 2, 3, 7, 20] * (int(os.environ.get("SUITE_ROUNDS", "0")) // 5) or [4]


@pytest.mark.adbc_cassette("twenty")
@pytest.mark.parametrize("size", SIZES)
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
