"""The harness destroys only what it made, and takes back what a killed run left."""

import dataclasses
import pickle
import subprocess
import sys
import time

import pytest

from dbharness.errors import OwnershipError
from dbharness.families.admin import TruncateResult
from dbharness.families.migration import Migration
from dbharness.families.postgres.cluster import Cluster
from dbharness.families.postgres.session import quote

TABLE = "CREATE TABLE t (id serial); INSERT INTO t DEFAULT VALUES;"
KILLED_RUN = """
import os, pickle, sys
from dbharness.families.migration import Migration
from dbharness.families.postgres.admin import PostgresAdmin

server, name = pickle.load(sys.stdin.buffer)
admin = PostgresAdmin(server)
admin.acquire(name + "_jw07", Migration(name))

def migrate(draft):
    print(draft, flush=True)
    os.kill(os.getpid(), 9)

admin.acquire(name + "_jw08", Migration(name, "key", name, call=migrate))
"""


def foreign(site, name):
    site.sql(f"CREATE DATABASE {quote(name)}")
    site.sql("CREATE TABLE t AS SELECT 'real' id", name)


def test_foreign_databases_stay_intact(site):
    names = [site.name, f"{site.name}_jw00", f"dbharness_draft_{site.name}"]
    for name in names:
        foreign(site, name)
    admin = site.admin()
    dump = f"DROP DATABASE {site.name}; CREATE DATABASE {site.name};\n\\connect {site.name}\n{TABLE}"
    database = admin.acquire(names[1], site.migration(dump, "ALTER DATABASE shop SET work_mem = '7MB'"))
    assert database.name == f"{site.name}_jw00_1"
    assert site.sql("SELECT id, current_setting('work_mem') FROM t", database.name) == [(1, "7MB")]
    database.reset()
    admin.close()
    assert database.name not in site.databases()
    for name in names:
        assert site.sql("SELECT id, current_setting('work_mem') = '7MB' FROM t", name) == [("real", False)]


def test_a_renamed_database_is_no_longer_ours(site):
    admin = site.admin()
    kept = admin.acquire(f"{site.name}_jw00", Migration(site.name)).keep(site.name)
    site.sql(f"ALTER DATABASE {kept} RENAME TO {site.name}_mine")
    cluster = Cluster(site.server)
    site.callback(cluster.leases.close)
    cluster.leases.take(f"{site.name}_mine")
    with pytest.raises(OwnershipError):
        cluster.drop(f"{site.name}_mine")
    assert f"{site.name}_mine" in site.databases()


def test_a_database_that_was_swapped_for_a_foreign_one_is_neither_reset_nor_dropped(site):
    admin = site.admin()
    database = admin.acquire(f"{site.name}_jw00", site.migration(TABLE))
    site.sql(f"DROP DATABASE {database.name} WITH (FORCE)")
    foreign(site, database.name)
    for _ in range(2):
        with pytest.raises(OwnershipError, match=database.name):
            database.reset()
    admin.close()
    assert site.sql("TABLE t", database.name) == [("real",)]


def test_two_runs_share_nothing_even_from_different_login_databases(site):
    foreign(site, f"{site.name}_login")
    first, second = site.admin(), site.admin(dataclasses.replace(site.server, database=f"{site.name}_login"))
    wanted = f"{site.name}_jw00"
    one = first.acquire(wanted, site.migration(TABLE))
    two = second.acquire(wanted, site.migration(TABLE, "INSERT INTO t DEFAULT VALUES"))
    assert one.name != two.name
    second.close()
    # This needs the first run's template, which the second saw as outdated.
    site.sql("ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC; DELETE FROM t", one.name)
    (site.path / "0.sql").unlink()
    one.reset()
    assert site.sql("TABLE t", one.name) == [(1,)]


def test_any_name_works_and_its_stand_in_fits(site):
    wanted = f"{site.name} \"é%s'; " + "ü" * 20
    assert len(wanted.encode()) in (62, 63)
    one, two = (site.admin().acquire(wanted, Migration(site.name)) for _ in range(2))
    assert one.name == wanted
    assert {one.name, two.name} == set(site.databases())
    assert one.reset() == two.reset() == []


def test_what_a_killed_run_left_is_swept_and_its_build_is_redone(site):
    child = subprocess.run(
        [sys.executable, "-c", KILLED_RUN],
        input=pickle.dumps((site.server, site.name)),
        stdout=subprocess.PIPE,
    )
    assert child.returncode == -9
    left = {child.stdout.decode().strip(), f"{site.name}_jw07"}
    built = []
    deadline = time.monotonic() + 30
    # The server may take a moment to notice the death, and another run may be sweeping too.
    while not built or left & {name for (name,) in site.sql("SELECT datname FROM pg_database")}:
        assert time.monotonic() < deadline
        site.admin().acquire(f"{site.name}_jw00", Migration(site.name, "key", site.name, call=built.append))
    assert len(built) == 1


def test_truncate_empties_exactly_the_given_database(site):
    foreign(site, site.name)
    site.sql(
        'CREATE SCHEMA s; CREATE TABLE s."A b" (id serial); INSERT INTO s."A b" DEFAULT VALUES', site.name
    )
    admin = site.admin()
    assert admin.truncate(site.name) == TruncateResult(True, ("s.A b", "t"))
    assert site.sql("TABLE t", site.name) == []
    assert site.sql('INSERT INTO s."A b" DEFAULT VALUES RETURNING id', site.name) == [(1,)]
    assert admin.truncate(f"{site.name}_absent") == TruncateResult(False)
