"""What a reset does about other sessions, and about the layers of longer-lived fixtures."""

import time
from dataclasses import replace

import pymysql
import pytest

from dbharness.errors import ServerError

SCHEMA = "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT); INSERT INTO t (n) VALUES (0)"
NUMBERS = "SELECT n FROM t ORDER BY id"


@pytest.fixture
def database(site):
    return site.acquire(SCHEMA)


@pytest.mark.parametrize(
    "left_open",
    [
        ["UPDATE t SET n = 5"],
        ["INSERT INTO t (n) VALUES (5)"],
        ["SELECT * FROM t"],
        ["SELECT * FROM t FOR UPDATE"],
        ["START TRANSACTION WITH CONSISTENT SNAPSHOT"],
        ["SET autocommit = 1", "LOCK TABLES t WRITE"],
    ],
    ids=lambda statements: statements[-1],
)
def test_only_the_session_in_the_way_is_ended(site, database, left_open):
    idle, culprit = site.client(database), site.client(database, autocommit=False)
    elsewhere = site.foreign(f"{site.app}_other")
    elsewhere("BEGIN", "DELETE FROM orders")
    idle("INSERT INTO t (n) VALUES (1)")
    culprit(*left_open)
    (report,) = database.reset()
    assert f"connection {culprit.connection.thread_id()})" in report
    assert (culprit.alive, elsewhere.alive, idle.column(NUMBERS)) == (False, True, [0])


def test_uncommitted_writes_are_ended_though_nothing_else_changed(site, database):
    writer, reader = (site.client(database, autocommit=False) for _ in range(2))
    reader(NUMBERS)
    writer("UPDATE t SET n = 5")
    assert ["uncommitted writes" in report for report in database.reset()] == [True]
    assert (writer.alive, reader.column(NUMBERS)) == (False, [0])


def test_a_session_on_another_database_is_not_ended(site, database, monkeypatch):
    monkeypatch.setattr("dbharness.families.mysql.transactions._OUTSIDER_TRIES", 1)
    outsider = site.client(None)
    outsider(f"LOCK TABLES {database.name}.t WRITE")
    with pytest.raises(ServerError, match="on another database"):
        database.reset()
    outsider("UNLOCK TABLES")
    assert database.reset() == []


def test_a_fixtures_transaction_is_spared_while_its_layer_lives(site, database):
    fixture = site.client(database, autocommit=False)
    fixture("INSERT INTO t (n) VALUES (1)")
    layer = database.checkpoint()
    fixture("SAVEPOINT test", "INSERT INTO t (n) VALUES (2)", "ROLLBACK TO test")
    assert database.reset() == []
    assert fixture.column(NUMBERS) == [0, 1]
    database.release(layer)
    assert len(database.reset()) == 1
    assert site.client(database)("INSERT INTO t (n) VALUES (3)", "SELECT * FROM t") == [(1, 0), (2, 3)]


def test_a_later_transaction_on_a_fixtures_connection_is_not_spared(site, database):
    fixture = site.client(database, autocommit=False)
    fixture("UPDATE t SET n = 1")
    database.checkpoint()
    fixture("ROLLBACK", "UPDATE t SET n = 2")
    assert len(database.reset()) == 1


def test_a_fixtures_transaction_is_ended_when_it_blocks(site, database):
    fixture, test = site.client(database, autocommit=False), site.client(database)
    fixture(NUMBERS)
    database.checkpoint()
    test("INSERT INTO t (n) VALUES (1)")
    assert len(database.reset()) == 1
    assert (fixture.alive, test.column(NUMBERS)) == (False, [0])


def test_an_account_with_rights_on_its_databases_only(site):
    user = site.app
    site.root(f"CREATE USER {user} IDENTIFIED BY 'pw'", f"GRANT ALL ON `{site.app}%`.* TO {user}")
    try:
        account = replace(site.server, user=user, password="pw")
        database = site.admin(account).acquire(f"{site.app}_jw00", site.migration())
        site.client(database)("CREATE TABLE t (n INT)")
        assert database.reset() == []
        assert site.client(database)("SHOW TABLES") == []
    finally:
        site.root(f"DROP USER {user}")


def test_the_harness_keeps_no_session_on_the_database(site, database):
    database.reset()
    assert site.root(f"SELECT id FROM information_schema.processlist WHERE db = '{database.name}'") == []


def test_no_layer_for_no_change(database):
    assert database.checkpoint() is None


@pytest.mark.parametrize("first_to_go", [0, 1])
def test_layers_go_in_any_order(site, database, first_to_go):
    client = site.client(database)
    baseline = client.dump()
    client("INSERT INTO t (n) VALUES (1)", "CREATE TABLE older (n INT)", "INSERT INTO older VALUES (1)")
    layers = [database.checkpoint()]
    client("INSERT INTO t (n) VALUES (2)", "DELETE FROM t WHERE n = 0", "CREATE TABLE newer (n INT)")
    layers.append(database.checkpoint())
    both = client.dump()
    client("DROP TABLE older", "INSERT INTO newer VALUES (1)", "INSERT INTO t (n) VALUES (9)")
    database.reset()
    assert client.dump() == both

    database.release(layers.pop(first_to_go))
    database.reset()
    client("INSERT INTO t (n) VALUES (9)")
    expected = [(["newer", "t"], [(3, 2), (4, 9)]), (["older", "t"], [(1, 0), (2, 1), (3, 9)])][first_to_go]
    assert (client.column("SHOW TABLES"), client("SELECT * FROM t")) == expected
    database.release(layers.pop())
    database.reset()
    assert client.dump() == baseline


@pytest.mark.parametrize(
    ("older", "newer", "left"),
    [
        (["ALTER TABLE t ADD m INT"], ["INSERT INTO t VALUES (2, 2, 2)"], [(1, 0), (2, 2)]),
        (["INSERT INTO t VALUES (2, 1)"], ["ALTER TABLE t ADD m INT", "UPDATE t SET m = 7"], [(1, 0, 7)]),
        (["UPDATE t SET n = 1"], ["INSERT INTO t VALUES (2, 2)"], [(1, 0), (2, 2)]),
        (["ALTER TABLE t DROP n"], ["INSERT INTO t VALUES (2)"], [(1, 0), (2, None)]),
        (["DELETE FROM t"], ["INSERT INTO t VALUES (1, 5)"], [(1, 5)]),
        (["INSERT INTO t VALUES (2, 1)"], ["DELETE FROM t"], []),
    ],
)
def test_a_newer_layer_outlives_the_one_it_was_built_on(site, database, older, newer, left):
    client = site.client(database)
    client(*older)
    layer = database.checkpoint()
    client(*newer)
    database.checkpoint()
    database.release(layer)
    for _ in range(2):
        database.reset()
        assert client("SELECT * FROM t") == left
        client("INSERT INTO t (id) VALUES (50)")


def test_row_locks_are_ended_though_nothing_changed(site, database):
    site.client(database, autocommit=False)("SELECT * FROM t FOR UPDATE")
    site.client(database, autocommit=False)("SELECT * FROM t WHERE id = 9 LOCK IN SHARE MODE")
    assert len(database.reset()) == 2
    site.client(database)(
        "SET innodb_lock_wait_timeout = 1", "UPDATE t SET n = 1", "INSERT INTO t VALUES (9, 9)"
    )


@pytest.mark.parametrize("other_work", ["DO 0", "INSERT INTO other VALUES (1)"])
@pytest.mark.parametrize(
    "lock",
    ["LOCK TABLES t READ", "LOCK TABLES t WRITE", "FLUSH TABLES t WITH READ LOCK"],
)
def test_a_table_s_lock_is_ended_though_the_reset_has_no_need_of_that_table(site, lock, other_work):
    database = site.acquire(f"{SCHEMA}; CREATE TABLE other (n INT)")
    idle, culprit = site.client(database), site.client(database)
    idle(other_work)
    culprit(lock)
    (report,) = database.reset()
    assert f"connection {culprit.connection.thread_id()})" in report
    idle("SET lock_wait_timeout = 1", "TRUNCATE t")


def test_a_prepared_xa_transaction_is_left_and_the_error_says_how_to_end_it(site, database, monkeypatch):
    monkeypatch.setattr("dbharness.families.mysql.transactions._OUTSIDER_TRIES", 1)
    client, name = site.client(database), f"'{site.app}'"
    client("INSERT INTO t (n) VALUES (1)")
    client(f"XA START {name}", "UPDATE t SET n = 5", f"XA END {name}", f"XA PREPARE {name}")
    try:
        with pytest.raises(ServerError, match="XA ROLLBACK"):
            database.reset()
    finally:
        site.root(f"XA ROLLBACK {name}")
    database.reset()
    assert site.client(database).column(NUMBERS) == [0]


def test_a_fixture_s_lock_of_a_table_is_spared_while_its_layer_lives(site, database):
    site.client(database)("LOCK TABLES t READ")
    layer = database.checkpoint()
    assert database.reset() == []
    database.release(layer)
    assert len(database.reset()) == 1


def test_a_reader_is_ended_once_a_later_test_waits_for_it_unless_that_test_has_used_it(
    site, database, monkeypatch
):
    monkeypatch.setattr("dbharness.families.watchdog.INTERVAL", 0.05)
    forgotten, used = (site.client(database, autocommit=False) for _ in range(2))
    forgotten(NUMBERS)
    used(NUMBERS)
    assert database.reset() == []
    time.sleep(0.2)
    assert forgotten.connection.thread_id() in site.root.column("SHOW PROCESSLIST")
    used(NUMBERS)
    with pytest.raises(pymysql.OperationalError, match="Lock wait timeout"):
        site.client(database)("SET lock_wait_timeout = 2", "DROP TABLE t")
    assert (forgotten.alive, used.alive) == (False, True)
    (report,) = database.reset()
    assert f"connection {forgotten.connection.thread_id()})" in report
