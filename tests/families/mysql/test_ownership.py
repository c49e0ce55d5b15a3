"""Marks and leases: the harness destroys only what it made."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pymysql
import pytest

from dbharness.errors import OwnershipError
from dbharness.families.admin import OWN_PREFIX, TruncateResult, short_hash
from dbharness.families.mysql import marks
from dbharness.families.mysql.admin import MysqlAdmin

SCHEMA = "CREATE TABLE t (n INT); INSERT INTO t VALUES (1)"
KILLED_RUN = """
import os, signal, sys
from dbharness.families.migration import Migration
from dbharness.families.mysql.admin import MysqlAdmin
from dbharness.families.mysql.recipe import RECIPE
from dbharness.servers.url import parse_url

def die(name=None):
    print(name, flush=True)
    os.kill(os.getpid(), signal.SIGKILL)

admin = MysqlAdmin(parse_url(RECIPE, os.environ["URL"]))
admin.acquire(sys.argv[1] + "_jw07", Migration(sys.argv[1], "killed", call=die))
"""


def lose_lease(site, name):
    """End the connection that leases the database, as a restart or the owner's death would."""
    lock = f"'dbharness:{short_hash(name.lower())}'"
    site.root(f"KILL {site.root.column(f'SELECT IS_USED_LOCK({lock})')[0]}")
    site.root(f"DO GET_LOCK({lock}, 30), RELEASE_LOCK({lock})")


def test_foreign_databases_stay_and_ours_go(site):
    foreign = [site.foreign(name) for name in (site.app, f"{site.app}_jw00")]
    admin = site.admin()
    database = admin.acquire(f"{site.app}_jw00", site.migration(SCHEMA))
    assert database.name == f"{site.app}_jw00_1"
    site.client(database)("BEGIN", "DELETE FROM t")
    admin.close()
    assert site.databases() == [site.app, f"{site.app}_jw00"]
    assert [client("SELECT * FROM orders") for client in foreign] == [[(42,)], [(42,)]]


@pytest.mark.parametrize("ending", ["-é `'%\\;.", "x" * 52])
def test_two_runs_with_other_migrations_never_share(site, ending):
    admins = site.admin(), site.admin()
    first, second = (
        admin.acquire(site.app + ending, site.migration(f"{SCHEMA}, ({n})", project=str(n)))
        for n, admin in enumerate(admins)
    )
    assert first.name == site.app + ending != second.name
    assert site.client(first).column("SELECT n FROM t") == [1, 0]
    admins[0].close()
    second.reset()
    assert site.client(second).column("SELECT n FROM t") == [1, 1]


def test_a_run_killed_in_its_migration_is_swept_and_redone(site):
    env = {**os.environ, "URL": site.server.url}
    child = subprocess.run(
        [sys.executable, "-c", KILLED_RUN, site.app], env=env, capture_output=True, text=True
    )
    scratch = child.stdout.strip()
    assert scratch.startswith(OWN_PREFIX), child.stderr
    migration = site.migration(key="killed", call=lambda name: site.client(name)("CREATE TABLE t (n INT)"))
    database = site.admin().acquire(f"{site.app}_jw00", migration)
    assert site.client(database).column("SHOW TABLES") == ["t"]
    assert (site.databases(), site.exists(scratch)) == ([database.name], False)


def test_a_foreign_database_under_a_name_that_was_ours(site):
    admin = site.admin()
    database = admin.acquire(f"{site.app}_jw00", site.migration(SCHEMA))
    site.root(f"DROP DATABASE {database.name}")
    foreign = site.foreign(database.name)
    with pytest.raises(OwnershipError, match="no longer has the harness's mark"):
        database.reset()
    admin.close()
    assert site.acquire().name != database.name
    assert foreign("SELECT * FROM orders") == [(42,)]


def test_a_copy_of_our_database_is_not_ours(site):
    database, copy = site.acquire(), f"{site.app}_copy"
    if site.is_mariadb:
        site.root(site.root(f"SHOW CREATE DATABASE {database.name}")[0][1].replace(database.name, copy))
    else:
        site.root(f"CREATE DATABASE {copy}")
        site.client(copy)(site.client(database)(f"SHOW CREATE PROCEDURE {marks.PROCEDURE}")[0][2])
    site.acquire()
    assert copy in site.databases()


def test_a_database_that_was_never_marked_is_swept_only_while_empty(site, monkeypatch):
    monkeypatch.setattr(marks, "has_comments", lambda session: False)
    site.root(f"CREATE DATABASE {site.app}_used")
    site.client(f"{site.app}_used")("CREATE TABLE t (n INT)", f"ALTER DATABASE COLLATE {marks.HALF_MADE}")
    site.root(
        f"CREATE DATABASE {site.app}_empty", f"CREATE DATABASE {site.app}_half COLLATE {marks.HALF_MADE}"
    )
    database = site.acquire()
    assert site.databases() == [f"{site.app}_empty", database.name, f"{site.app}_used"]
    assert site.client(database)("SELECT @@collation_database = @@collation_server") == [(1,)]


@pytest.mark.parametrize("meanwhile", [[], ["DROP DATABASE {}"]])
def test_it_carries_on_after_a_lost_connection(site, meanwhile):
    database = site.acquire(SCHEMA)
    site.client(database)("INSERT INTO t VALUES (2)")
    database.checkpoint()
    site.client(database)("DELETE FROM t", *(sql.format(database.name) for sql in meanwhile))
    lose_lease(site, database.name)
    database.reset()
    assert site.acquire().name != database.name
    assert site.client(database).column("SELECT n FROM t") == [1, 2]


def test_a_database_that_a_test_dropped_and_made_again_empty(site):
    database = site.acquire(SCHEMA)
    site.root(f"DROP DATABASE {database.name}", f"CREATE DATABASE {database.name}")
    database.reset()
    assert site.client(database).column("SELECT n FROM t") == [1]


def test_a_lease_that_another_run_took_is_respected(site, monkeypatch):
    monkeypatch.setattr("dbharness.families.mysql.database._LEASE_WAIT", 0)
    admin = site.admin()
    database = admin.acquire(f"{site.app}_jw00", site.migration())
    lose_lease(site, database.name)
    other = site.acquire(SCHEMA)
    assert other.name == database.name
    with pytest.raises(OwnershipError, match="another run"):
        database.reset()
    admin.close()
    assert site.client(other).column("SELECT n FROM t") == [1]


def test_a_refused_login_is_the_drivers_error_and_close_is_quiet(site):
    admin = MysqlAdmin(replace(site.server, password="wrong"))
    with pytest.raises(pymysql.OperationalError):
        admin.acquire(site.app, site.migration())
    admin.close()


def test_a_kept_copy_outlives_the_run_and_is_replaced_by_the_next(site):
    names = set()
    for number in (2, 3):
        admin = site.admin()
        database = admin.acquire(
            f"{site.app}_jw00", site.migration(f"{SCHEMA}; CREATE VIEW v AS SELECT n FROM t")
        )
        site.client(database)(f"INSERT INTO t VALUES ({number})")
        names.add(name := database.keep("tests/test_é.py::test_refund[a b]"))
        site.drop_afterwards(name)
        admin.close()
        site.acquire()
        assert site.client(name).column("SELECT n FROM v") == [1, number]
    assert [name.startswith(f"{OWN_PREFIX}kept_test_refund_a_b_") for name in names] == [True]


def test_truncate_empties_the_database_that_it_is_given(site):
    client = site.foreign(site.app)
    client(
        "CREATE TABLE a (id INT AUTO_INCREMENT PRIMARY KEY)",
        "CREATE TABLE b (a INT, FOREIGN KEY (a) REFERENCES a (id))",
        "CREATE VIEW v AS SELECT * FROM a",
        "INSERT INTO a VALUES (7)",
        "INSERT INTO b VALUES (7)",
    )
    admin = site.admin()
    assert admin.truncate(site.app) == TruncateResult(True, ("a", "b", "orders"))
    assert client("INSERT INTO a VALUES ()", "SELECT id FROM a UNION SELECT a FROM b") == [(1,)]
    assert admin.truncate(f"{site.app}_absent") == TruncateResult(False)


def test_a_worker_starts_while_another_is_held_up_in_dropping_its_database(site):
    other = site.acquire("CREATE TABLE t (n INT)")
    reader, dropper, drop = site.client(other), site.client(None), f"DROP DATABASE {other.name}"
    reader("BEGIN", "SELECT * FROM t")
    waiting = f"SELECT 1 FROM information_schema.processlist WHERE info = '{drop}' AND state LIKE 'Waiting%'"
    with ThreadPoolExecutor() as pool, closing(reader.connection):
        pool.submit(dropper, drop)
        while not site.root(waiting):
            time.sleep(0.01)
        database = site.acquire("CREATE TABLE u (n INT)")
    assert site.client(database).column("SHOW TABLES") == ["u"]
