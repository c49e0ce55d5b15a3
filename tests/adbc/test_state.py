"""An ADBC connection's rollback and close count where they free a lock."""

from tests.support.outcomes import assert_tests

TESTS = """
import os

import adbc_driver_postgresql.dbapi
import pytest

LOCK = "SELECT n FROM stock FOR UPDATE NOWAIT"


@pytest.mark.db_cassette
@pytest.mark.parametrize("end", ["rollback", "close"])
@pytest.mark.parametrize("query", [LOCK, "SELECT n FROM stock"], ids=["lock", "read"])
def test_it(postgres_url, query, end):
    connect = adbc_driver_postgresql.dbapi.connect
    with connect(postgres_url) as first, connect(postgres_url) as second:
        with first.cursor() as cursor:
            cursor.execute(query)
        if "DROPPED" not in os.environ:
            getattr(first, end)()
        with second.cursor() as cursor:
            cursor.execute(LOCK)
            assert cursor.fetchall() == [(1,)]
"""


def test_a_dropped_end_misses_only_if_the_transaction_holds_a_lock(project):
    project.write("schema.sql", "CREATE TABLE stock (n int); INSERT INTO stock VALUES (1);")
    project.write("conftest.py", "from dbharness import PG_CONFIG\nPG_CONFIG.configure(migrate='schema.sql')")
    project.write("test_it.py", TESTS)
    assert_tests(project.uses("postgres").record(), passed=4)
    assert_tests(project.replay(), passed=4)
    result = project.replay(env={"DROPPED": "1"})
    assert_tests(result, passed=2, failed=["test_it[lock-rollback]", "test_it[lock-close]"])
    result.stdout.fnmatch_lines(["*its connection or transaction is in another state*"])
