"""What other sessions leave open."""

import time

import psycopg
import pytest

from tests.families.postgres.site import Site


@pytest.fixture(scope="module")
def shared(live_postgres, tmp_path_factory):
    with Site(live_postgres, tmp_path_factory.mktemp("shop")) as site:
        yield site, site.acquire("CREATE TABLE t (id serial, n int); INSERT INTO t (n) VALUES (1)")


@pytest.fixture
def database(shared):
    shared[1].reset()
    return shared[1]


@pytest.fixture
def test(shared):
    """The connection of a test, which commits as it goes."""
    with shared[0].connect(shared[1].name) as conn:
        yield conn


@pytest.fixture
def other(shared):
    conn = shared[0].connect(shared[1].name, autocommit=False)
    yield conn
    conn.close()


@pytest.mark.parametrize(
    "statement",
    [
        "INSERT INTO t (n) VALUES (2)",
        "TRUNCATE t",
        "LOCK t IN SHARE MODE",
        "SELECT FROM t FOR UPDATE",
        "CREATE SCHEMA pending",
    ],
)
def test_a_transaction_that_wrote_is_ended_and_reported(database, test, other, statement):
    other.execute(statement)
    (report,) = database.reset()
    assert statement in report
    with pytest.raises(psycopg.OperationalError):
        other.commit()
    assert test.execute("INSERT INTO t (n) VALUES (3) RETURNING id").fetchone() == (2,)
    assert database.reset() == []


def test_the_report_holds_no_literal(database, other):
    other.execute("UPDATE t SET n = length('hunter2')")
    (report,) = database.reset()
    assert "UPDATE t" in report
    assert "hunter2" not in report


def test_a_connection_that_was_just_closed_is_not_reported(database, other):
    other.execute("DELETE FROM t")
    other.close()
    assert database.reset() == []


def test_a_reader_is_left_alone_until_it_blocks_the_reset(database, test, other):
    other.execute("TABLE t")
    test.execute("UPDATE t SET n = 5; INSERT INTO t SELECT n, n FROM generate_series(1, 5000) n")
    assert database.reset() == []
    assert other.execute("TABLE t").fetchall() == [(1, 1)]

    test.execute("CREATE INDEX ON t (n)")
    (report,) = database.reset()
    assert "TABLE t" in report
    assert test.execute("SELECT count(*) FROM pg_indexes WHERE tablename = 't'").fetchone() == (0,)


def test_a_reader_that_the_running_test_has_used_is_not_ended_for_it(database, test, other, monkeypatch):
    monkeypatch.setattr("dbharness.families.watchdog.INTERVAL", 0.05)
    other.execute("TABLE t")
    assert database.reset() == []
    time.sleep(0.2)
    other.execute("TABLE t")
    with pytest.raises(psycopg.errors.LockNotAvailable):
        test.execute("SET LOCAL lock_timeout = '500ms'; TRUNCATE t")
    assert database.reset() == []
    assert other.execute("TABLE t").fetchall() == [(1, 1)]


def test_a_fixture_s_outer_transaction_is_spared_while_its_layer_lives(database, test, other):
    other.execute("INSERT INTO t (n) VALUES (2)")
    layer = database.checkpoint()
    for _ in range(2):
        with other.transaction(force_rollback=True):
            assert other.execute("INSERT INTO t (n) VALUES (3) RETURNING id").fetchone() == (3,)
        assert database.reset() == []
        assert other.execute("TABLE t").fetchall() == [(1, 1), (2, 2)]
    database.release(layer)
    assert len(database.reset()) == 1
    assert test.execute("TABLE t").fetchall() == [(1, 1)]


def test_an_outer_transaction_that_the_first_test_begins_is_spared(database, other):
    assert database.checkpoint() is None
    other.execute("SAVEPOINT test; DELETE FROM t")
    other.execute("ROLLBACK TO SAVEPOINT test")
    assert database.reset() == []
    assert other.execute("TABLE t").fetchall() == [(1, 1)]


def test_a_fixture_s_transaction_is_ended_if_it_blocks(database, test, other):
    other.execute("SELECT FROM t FOR KEY SHARE")
    layer = database.checkpoint()
    test.execute("UPDATE t SET n = 9")
    assert len(database.reset()) == 1
    assert test.execute("TABLE t").fetchall() == [(1, 1)]
    database.release(layer)
