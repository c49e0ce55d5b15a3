"""Tables that the reset does not read, on a server where no other test changes a schema.

On MySQL only large tables go unread, so some of these tests are for MariaDB only.
"""

import random
import re
import secrets
import time
from contextlib import closing, suppress
from unittest import mock

import pymysql
import pytest

from dbharness.families.mysql import tables
from dbharness.families.mysql.recipe import RECIPE
from dbharness.families.mysql.session import MysqlAdminSession
from dbharness.servers.pool import ServerPool
from tests.families.mysql.site import Site
from tests.families.mysql.test_exact import SCHEMA
from tests.families.mysql.test_exact import WRITES as CHANGES

INSERT = "INSERT INTO {t} VALUES (-1, 1)"
"""It leaves the counter as it is."""
WRITES = [
    [INSERT],
    [
        "SET unique_checks = 0, foreign_key_checks = 0",
        "INSERT INTO {t} SELECT -5, 1",
        "SET foreign_key_checks = 1",
    ],
    ["BEGIN", "SAVEPOINT a", INSERT, "SAVEPOINT b", "DELETE FROM {t}", "ROLLBACK TO b", "COMMIT"],
    [INSERT, "BEGIN", "DELETE FROM {t}", "ROLLBACK"],
    ["XA START 'x'", INSERT, "XA END 'x'", "XA PREPARE 'x'", "XA COMMIT 'x'"],
    ["SET timestamp = 1000", INSERT, "SET timestamp = DEFAULT"],
    ["UPDATE {t} SET n = 9"],
    ["TRUNCATE {t}"],
    ["TRUNCATE {t}", INSERT],
    ["TRUNCATE {t}", "BEGIN", "INSERT INTO {t} VALUES (1, 1)", "ROLLBACK"],
    ["BEGIN NOT ATOMIC EXECUTE IMMEDIATE 'TRUNCATE {t}'; END"],
    [INSERT, "OPTIMIZE TABLE {t}"],
    [INSERT, "FLUSH TABLES"],
    ["RENAME TABLE {t} TO away, spare TO {t}, away TO spare"],
]
COLUMNS = "(id INT AUTO_INCREMENT PRIMARY KEY, n INT)"
REST = 3.1


@pytest.fixture(scope="module")
def own_server(server_programs, tmp_path_factory):
    path = tmp_path_factory.mktemp("server")
    with closing(ServerPool("local", path, secrets.token_hex(8), {}, False, print)) as pool:
        yield pool.get(RECIPE)


@pytest.fixture
def quiet(own_server, tmp_path):
    with closing(Site(own_server, tmp_path)) as site:
        yield site


def checks_of_a_reset(database):
    with mock.patch.object(tables, "evaluate", side_effect=tables.evaluate) as evaluate:
        database.reset()
    return [check for call in evaluate.call_args_list for check in call.args[1].items()]


def count_of(site, statement):
    return int(site.root(f"SHOW GLOBAL STATUS LIKE 'Com_{statement}'")[0][1])


def tables_read(database):
    checks = checks_of_a_reset(database)
    return {t.name for t, text in checks if text == (t.any_row if t.name.startswith("blank") else t.digest)}


@pytest.mark.mariadb_only
def test_a_table_is_read_only_after_a_write_and_no_write_is_missed(quiet):
    kinds = {f"{kind}{n}": steps for n, steps in enumerate(WRITES) for kind in ("blank", "seeded")}
    script = "".join(f"CREATE TABLE {name} {COLUMNS};" for name in [*kinds, "spare"])
    script += "".join(f"INSERT INTO {name} VALUES (1, 1);" for name in kinds if name.startswith("seeded"))
    database = quiet.acquire(script + "INSERT INTO spare VALUES (1, 7)")
    client = quiet.client(database)
    baseline = client.dump()
    time.sleep(REST)
    for name, steps in kinds.items():
        database.reset()
        assert name not in tables_read(database)
        client(*(step.format(t=name) for step in steps))
        database.reset()
        assert client.dump() == baseline, steps


def test_a_commit_is_found_although_it_is_dated_by_its_transactions_start(quiet):
    database = quiet.acquire("CREATE TABLE t (n INT); INSERT INTO t VALUES (1); CREATE TABLE u (n INT)")
    client, elsewhere = quiet.client(database), quiet.client(None)
    time.sleep(1.05 - time.time() % 1)
    client("UPDATE t SET n = 2")
    database.reset()
    elsewhere("BEGIN", f"SELECT * FROM {database.name}.u")
    time.sleep(REST)
    database.reset()
    elsewhere(f"UPDATE {database.name}.t SET n = 3", "COMMIT")
    database.reset()
    assert client.column("SELECT n FROM t") == [1]


@pytest.mark.mariadb_only
def test_seeded_tables_are_left_alone_while_only_the_reset_truncates(quiet):
    database = quiet.acquire(
        f"CREATE TABLE blank {COLUMNS}; CREATE TABLE seeded (n INT); INSERT INTO seeded VALUES (1)"
    )
    client = quiet.client(database)
    time.sleep(REST)
    database.reset()
    for number in 1, 1, 5000, 5000:
        client(f"INSERT INTO blank VALUES ({number}, 1)")
        assert checks_of_a_reset(database) == []

    client("TRUNCATE seeded")
    layer = database.checkpoint()
    database.reset()
    assert client.column("SELECT n FROM seeded") == []
    database.release(layer)
    database.reset()
    assert client.column("SELECT n FROM seeded") == [1]


@pytest.mark.mariadb_only
@pytest.mark.parametrize("wrong", [-3, -2])
def test_a_count_that_missed_a_closing_connection_is_not_believed(quiet, wrong):
    database = quiet.acquire("CREATE TABLE t (n INT)")
    client, prepared, counts = quiet.client(database), MysqlAdminSession.prepared, []

    def missing_once(session, query):
        rows = list(prepared(session, query))
        counts.append(rows[wrong])
        rows[wrong] = counts[0] if len(counts) == 2 else rows[wrong]
        return rows

    with mock.patch.object(MysqlAdminSession, "prepared", missing_once):
        database.reset()
        client("CREATE TABLE u (n INT)")
        database.reset()
    assert client.column("SHOW TABLES") == ["t"]


def test_counters_are_altered_only_while_that_costs_no_other_worker_its_schema(quiet):
    def statements_of_a_reset():
        kinds = "alter_table", "truncate", "show_create_table"
        client("INSERT INTO t (n) VALUES (1)")
        before = {kind: count_of(quiet, kind) for kind in kinds}
        for each in databases:
            each.reset()
        assert client("INSERT INTO t (n) VALUES (2)", "SELECT * FROM t") == [(1, 2)]
        return {kind for kind in kinds if count_of(quiet, kind) > before[kind]}

    admin, migration = quiet.admin(), quiet.migration(f"CREATE TABLE t {COLUMNS}")
    databases = [admin.acquire(f"{quiet.app}_{name}", migration) for name in "ab"]
    client = quiet.client(databases[0])
    statements_of_a_reset()
    assert statements_of_a_reset() == {"alter_table"}
    databases.append(quiet.admin().acquire(f"{quiet.app}_c", migration))
    statements_of_a_reset()
    assert statements_of_a_reset() == {"truncate"}


def test_random_changes_are_undone_for_a_worker_that_is_alone(quiet):
    database, chance = quiet.acquire(SCHEMA), random.Random(1)
    client = quiet.client(database)
    baseline = client.dump()
    weights = [1 if re.match("ALTER|CREATE|DROP|RENAME", change[0]) else 10 for change in CHANGES]
    for _ in range(40):
        steps = chance.choices(CHANGES, weights, k=chance.randint(1, 3))
        for statements in steps:
            with suppress(pymysql.DatabaseError):
                client(*statements)
            client("ROLLBACK", "SET foreign_key_checks = 1")
        database.reset()
        assert client.dump() == baseline, steps
