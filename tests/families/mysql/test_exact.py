"""Whatever a test did, a reset gives the baseline back."""

import contextlib
import random
import time
from pathlib import Path
from unittest import mock

import pymysql
import pytest

from dbharness.families.mysql.session import MysqlAdminSession
from dbharness.families.mysql.tables import LARGE, MysqlTable
from tests.families.mysql.site import Site
from tests.families.reset_log import logged_reset

SCHEMA = (Path(__file__).parent / "schema.sql").read_text(encoding="utf-8")
ODD = "`odd ``name'%s é`"
WRITES = [
    ["INSERT INTO customers (name) VALUES (UUID())"],
    ["INSERT INTO orders (customer, price) VALUES (1, 5)"],
    ["INSERT INTO fresh (n) VALUES (1)"],
    ["INSERT INTO plain (n) VALUES (2)"],
    ["INSERT INTO parts VALUES ()"],
    ["BEGIN", "INSERT INTO fresh (n) VALUES (1)", "INSERT INTO orders (price) VALUES (1)", "ROLLBACK"],
    ["DELETE FROM customers WHERE id = 1"],
    ["UPDATE customers SET name = 'ann' WHERE id = 1"],
    ["UPDATE orders SET secret = 0, changed = changed"],
    ["UPDATE kinds SET f = 1.2345679 WHERE id = 0"],
    ["UPDATE kinds SET l = 'a' WHERE id = 5"],
    ["UPDATE kinds SET raw = NULL WHERE id = 5"],
    ["UPDATE kinds SET j = '[]'"],
    [f"UPDATE {ODD} SET `a b` = 'a', `c``` = 'bc' WHERE `a b` = 'ab'"],
    [f"UPDATE {ODD} SET `a b` = 'NULL', `c``` = NULL WHERE `a b` IS NULL"],
    [f"DELETE FROM {ODD} WHERE `a b` = 'ab'"],
    ["SET foreign_key_checks = 0", "TRUNCATE customers", "SET foreign_key_checks = 1"],
    ["TRUNCATE audit"],
    ["CALL wipe()"],
    ["ALTER TABLE fresh AUTO_INCREMENT = 77"],
    ["ALTER TABLE parts TRUNCATE PARTITION low"],
    ["ALTER TABLE orders ADD COLUMN extra INT"],
    ["ALTER TABLE fresh ALTER n SET DEFAULT 3"],
    ["ALTER TABLE orders DROP FOREIGN KEY buyer"],
    ["CREATE INDEX by_n ON plain (n)"],
    ["RENAME TABLE customers TO clients"],
    ["CREATE TABLE child (id INT, FOREIGN KEY (id) REFERENCES fresh (id))"],
    ["DROP TABLE kinds"],
    ["DROP TABLE audit", "CREATE VIEW audit AS SELECT 1 AS what"],
    ["DROP VIEW totals", "CREATE TABLE totals (n INT)"],
    ["ALTER VIEW a_summary AS SELECT 1 AS n"],
    ["DROP TRIGGER z_first"],
    [
        "CREATE TRIGGER veto BEFORE DELETE ON plain FOR EACH ROW SIGNAL SQLSTATE '45000'",
        "UPDATE plain SET n = 9",
    ],
    ["DROP FUNCTION twice", "CREATE FUNCTION twice(n INT) RETURNS INT DETERMINISTIC RETURN n"],
    ["CREATE PROCEDURE extra() BEGIN END"],
    ["ALTER EVENT nightly DISABLE"],
    ["ALTER DATABASE COLLATE latin1_bin"],
]


@pytest.fixture(scope="module")
def shop(live_mysql, tmp_path_factory):
    with contextlib.closing(Site(live_mysql, tmp_path_factory.mktemp("shop"))) as site:
        database = site.acquire(SCHEMA)
        client = site.client(database)
        yield database, client, client.dump()


def test_the_copy_holds_what_the_script_leaves(shop, site):
    database, client, _ = shop
    database.reset()
    kinds = (
        "SELECT id, f + 0e0, d, b + 0, e, s, raw, fixed, l, u, y + 0, CAST(day AS CHAR), ST_X(g) FROM kinds"
    )
    assert client(kinds) == [
        (
            0,
            1.2345677614212036,
            0.1 + 0.2,
            257,
            "1",
            "x,y",
            b"\0\xff'\\",
            b"a\0\0",
            "é",
            "😀",
            0,
            "0000-00-00",
            1,
        ),
        (5, None, -1e308, 0, "é", "", b"", None, "a ", "", 2155, "2024-02-29", None),
    ]
    assert client("SELECT name, secret FROM customers JOIN orders USING (id) ORDER BY id") == [
        ("Ann", 7),
        ("Bo", 8),
    ]
    client("INSERT INTO customers (name) VALUES ('cy')", "INSERT INTO orders (price) VALUES (1)")
    assert client("SELECT id, name FROM customers WHERE id > 2") == [(4, "CY")]
    assert client("SELECT id, what FROM audit") == [(500, "new\\"), (501, "again")]
    assert client("SELECT twice(n) FROM a_summary") == [(6,)]
    assert not [name for name in client.column("SHOW TABLES") if "dbharness" in name]


@pytest.mark.parametrize("statements", WRITES, ids=lambda statements: statements[-1][:40])
def test_each_kind_of_change_is_undone(shop, statements):
    database, client, baseline = shop
    database.reset()
    client(*statements)
    assert client.dump() != baseline
    assert database.reset() == []
    assert client.dump() == baseline


@pytest.mark.parametrize("seed", range(12))
def test_random_changes_are_undone(shop, seed):
    database, client, baseline = shop
    chance = random.Random(seed)
    for statements in chance.choices(WRITES, k=chance.randint(2, 12)):
        with contextlib.suppress(pymysql.DatabaseError):
            client(*statements)
        client("ROLLBACK", "SET foreign_key_checks = 1")
    assert database.reset() == []
    assert client.dump() == baseline


def test_a_reset_with_nothing_to_undo_writes_nothing(shop, monkeypatch):
    database, client, _ = shop
    client("DROP TABLE kinds", f"ALTER TABLE {ODD} ADD n INT", "DROP TRIGGER shout", "DROP VIEW a_summary")
    database.reset()
    client(
        "LOCK TABLES "
        + ", ".join(f"{name} READ" for name in [ODD, "kinds", "orders", "customers", "a_summary"])
    )
    # The locks stand guard: unseen, they are ended only for a write.
    monkeypatch.setattr("dbharness.families.mysql.transactions.locked_tables", lambda *_: set())
    assert database.reset() == []
    client("UNLOCK TABLES")


def test_no_trigger_fires_in_a_clone_or_a_reset(site):
    witness = site.foreign(f"{site.app}_witness")
    body = f"FOR EACH ROW INSERT INTO {site.app}_witness.orders VALUES (1)"
    database = site.acquire(
        "CREATE TABLE t (n INT); INSERT INTO t VALUES (1);"
        f"CREATE TRIGGER i AFTER INSERT ON t {body}; CREATE TRIGGER d AFTER DELETE ON t {body}"
    )
    client = site.client(database)
    client("UPDATE t SET n = 2")
    database.reset()
    assert (client.column("SELECT n FROM t"), witness.column("SELECT id FROM orders")) == ([1], [42])


def test_tables_that_a_test_made_go_and_its_connection_stays(site):
    database = site.acquire()
    client = site.client(database)
    for _ in range(2):
        client("CREATE TABLE frame (n INT)", "INSERT INTO frame VALUES (1)")
        assert database.reset() == []
        assert client("SHOW TABLES") == []


def test_a_large_table_is_mended_also_after_a_rest(site):
    values = ",".join(f"({n}, {n})" for n in range(-150, LARGE))
    database = site.acquire(
        f"CREATE TABLE big (id INT PRIMARY KEY, n INT); INSERT INTO big VALUES {values};"
        "CREATE TABLE owner (id INT PRIMARY KEY); INSERT INTO owner SELECT n FROM big WHERE n = 7;"
        "CREATE TABLE owned (id INT PRIMARY KEY, owner INT, "
        "FOREIGN KEY (owner) REFERENCES owner (id) ON DELETE CASCADE);"
        "INSERT INTO owned SELECT id, 7 FROM big"
    )
    client = site.client(database)
    baseline = client.dump()
    time.sleep(2.1)  # From here on, the time of the last write is believed.
    database.reset()
    for change in [
        "DELETE FROM owner",
        "UPDATE big SET n = 0 WHERE id IN (-100, -99, 100, 555)",
        "UPDATE big SET id = 5000 WHERE id = -1",
        "TRUNCATE big",
    ]:
        client(change)
        database.reset()
        assert client.dump() == baseline


def test_rows_that_a_merge_table_shows_are_not_ours(site):
    other = site.foreign(f"{site.app}_other")
    other("ALTER TABLE orders ENGINE = MyISAM")
    database = site.acquire(f"CREATE TABLE m (id INT) ENGINE = MERGE UNION = ({site.app}_other.orders)")
    other("INSERT INTO orders VALUES (43)")
    database.reset()
    assert site.admin().truncate(database.name).tables == ()
    assert other.column("SELECT id FROM orders") == [42, 43]


@pytest.mark.mariadb_only
def test_mariadb_sequences_history_and_types(local_site):
    site = local_site
    database = site.acquire(
        "CREATE SEQUENCE ids START WITH 10;"
        "CREATE TABLE t (id INT DEFAULT NEXTVAL(ids), u UUID, a INET6) WITH SYSTEM VERSIONING;"
        "INSERT INTO t (u, a) VALUES ('123e4567-e89b-12d3-a456-426655440000', '::1')"
    )
    client = site.client(database)
    for change in ["DELETE FROM t", "ALTER SEQUENCE ids INCREMENT BY 5", "DO SETVAL(ids, 99)", "DO 1"]:
        assert client("SELECT * FROM t FOR SYSTEM_TIME ALL") == [
            (10, "123e4567-e89b-12d3-a456-426655440000", "::1")
        ]
        client("INSERT INTO t () VALUES (), ()")
        assert client.column("SELECT id FROM t") == [10, 11, 12]
        client(change)
        database.reset()


@pytest.mark.parametrize("size", [1, LARGE])
def test_a_row_committed_while_a_table_is_filled_or_read_goes_at_the_next_reset(site, size):
    def reading(table, session):
        rows = read(table, session)
        racer("INSERT INTO t VALUES (-7)")
        return rows

    def running(session, *statements):
        at = next((n for n, text in enumerate(statements) if text.startswith("REPLACE")), None)
        if at is None:
            return run(session, *statements)
        run(session, *statements[:at])
        racer("INSERT INTO t VALUES (-8)")
        return run(session, *statements[at:])

    read, run = MysqlTable.read, MysqlAdminSession.run
    database = site.acquire("CREATE TABLE t (id INT PRIMARY KEY)")
    racer = site.client(database)
    racer("INSERT INTO t VALUES " + ",".join(f"({n})" for n in range(size)))
    with mock.patch.object(MysqlTable, "read", reading):
        database.checkpoint()
    with mock.patch.object(MysqlAdminSession, "run", running):
        database.reset()
    assert racer.column("SELECT id FROM t WHERE id < 0") == [-8]
    database.reset()
    assert racer.column("SELECT id FROM t ORDER BY id") == list(range(size))


def test_the_log_says_what_each_reset_restored(site, caplog):
    database = site.acquire("CREATE TABLE t (id SERIAL, word TEXT); CREATE TABLE u (n INT)")
    assert logged_reset(caplog, database) == ["nothing differs from the baseline"]
    site.client(database)("INSERT INTO t (word) VALUES ('hunter2')", "CREATE VIEW v AS SELECT 1")
    assert logged_reset(caplog, database) == [
        "restoring the schema, which differs in VIEW v",
        "restoring the rows of t",
        "restoring the AUTO_INCREMENT counters of t",
    ]
    site.root(f"DROP DATABASE {database.name}")
    assert logged_reset(caplog, database)[0] == "creating the database again, because it was dropped"
