import os
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

ROUNDS = range(int(os.environ.get("SUITE_ROUNDS", "1")))


@pytest.mark.adbc_cassette("threads")
@pytest.mark.parametrize("round", ROUNDS)
def test_twenty_threads(mysql_url, round):
    size = (4, 1, 20, 7)[(round + len(ROUNDS) - 1) % 4]
    engine = sa.create_engine(mysql_url.replace("mysql:", "mysql+pymysql:"), pool_size=size, max_overflow=0)

    def shelve(number):
        with engine.begin() as connection:
            connection.exec_driver_sql(
                "INSERT INTO books VALUES (%s, %s, %s, NULL)", (number, number, 2 * number)
            )
            return connection.exec_driver_sql("SELECT copies FROM books WHERE id = %s", (number,)).scalar()

    with ThreadPoolExecutor(20) as threads:
        assert list(threads.map(shelve, range(10, 30))) == list(range(20, 60, 2))
    with engine.connect() as connection:
        assert connection.exec_driver_sql("SELECT COUNT(*) FROM books").scalar() == 22
    engine.dispose()
