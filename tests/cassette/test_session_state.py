"""Statements that work only on the connection that prepared for them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.errors import CassetteMissError
from tests.cassette.bench import Bench

DEPENDENT = [
    ("CREATE TEMP TABLE staging (n int)", "INSERT INTO staging VALUES (1)"),
    (
        'create local temporary table if not exists "Odd one" (n int)',
        'SELECT 1 FROM a JOIN pg_temp."Odd one"',
    ),
    ("SELECT 1 INTO TEMP staging", "COPY staging TO STDOUT"),
    ("INSERT INTO t DEFAULT VALUES", "SELECT currval('t_id_seq')"),
    ("SELECT make_order()", "SELECT LASTVAL ( )"),
    ("CREATE TEMP TABLE staging (n int)", "SELECT 1 FROM generate_series(1, 1) g, staging WHERE true"),
    ("SELECT pg_advisory_lock(7)", "SELECT pg_advisory_unlock(7)"),
    ("SELECT pg_try_advisory_lock_shared(7)", "SELECT PG_ADVISORY_UNLOCK_SHARED (7)"),
    ("SELECT GET_LOCK('a@b', 1)", "DO RELEASE_LOCK('a@b')"),
    ("SET @m = 2, @n = 1", "SELECT @other := @n"),
    ("SET @n = 1", "UPDATE t SET n = @n"),
    ("SELECT 1 INTO @n", "SELECT @n"),
]
CHECKOUTS = [
    # A server would refuse to create a table again on a connection that still has it.
    *((*pair, "DISCARD TEMP") for pair in DEPENDENT),
    ("CREATE TEMP TABLE IF NOT EXISTS kept (n int)", "INSERT INTO kept VALUES (1)"),
    ("SELECT kept, ' from kept' FROM t",),
    (
        "DROP TABLE IF EXISTS staging",
        "CREATE TEMP TABLE staging (n int)",
        "TABLE staging",
        "DROP TABLE staging",
    ),
    ("SELECT staging, 'a @n', ' from staging' FROM t",),
    ("INSERT INTO t (root) VALUES (currval('t_id_seq'))",),
    ("CREATE TEMP TABLE t (n int) ON COMMIT DROP",),
    ("CREATE TEMP TABLE t (n int)", "DISCARD TEMP"),
    ("CREATE TEMP TABLE t (n int)", "DROP TABLE IF EXISTS w, t"),
    ("SELECT nextval('s'), currval('s')",),
    ("INSERT INTO t DEFAULT VALUES; SELECT lastval()",),
    ("UPDATE t SET n = LAST_INSERT_ID(n + 1)",),
    ("SELECT pg_advisory_unlock_all()",),
    ("SELECT pg_advisory_lock(1), pg_advisory_unlock(1)",),
    ("SELECT release_lock, 'release_lock(' FROM t",),
    ("CALL fill(@n)", "SELECT @n"),
]
"""What one borrower of a pool's connection might send."""


def send(connection, text):
    connection.send(text, dialect="mysql" if "@" in text else "postgres")


@pytest.mark.parametrize(("preparation", "use"), DEPENDENT)
def test_a_move_to_another_connection_is_a_miss(bench, preparation, use):
    for mode in "all", "none":
        with bench.run(mode) as first:
            send(first, preparation)
            send(first, "SELECT count(*) FROM t")
            send(first, use)

    def moved():
        with bench.run("none") as first:
            send(first, preparation)
            send(second := bench.connect(), "SELECT count(*) FROM t")
            send(second, use)

    with pytest.raises(CassetteMissError, match=r"differs .*connection"):
        moved()


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.lists(st.tuples(st.sampled_from(CHECKOUTS), st.integers(0, 2), st.integers(0, 2)), max_size=6))
def test_it_does_not_matter_which_connection_a_pool_lends(tmp_path_factory, checkouts):
    bench = Bench(tmp_path_factory.mktemp("pool"))
    for turn, mode in enumerate(["all", "none"]):
        with bench.run(mode):
            pool = [bench.connect() for _ in range(3)]
            for texts, *lent in checkouts:
                for text in texts:
                    send(pool[lent[turn]], text)
    assert bench.reached == []
