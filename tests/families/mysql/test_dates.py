"""Tables that the reset does not read, on a server where no other test changes a schema."""

import secrets
import time
from contextlib import closing
from unittest import mock

import pytest

from dbharness.families.mysql import tables
from dbharness.families.mysql.recipe import RECIPE
from dbharness.servers.pool import ServerPool
from tests.families.mysql.site import Site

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
    [INSERT, "OPTIMIZE TABLE {t}"],
    [INSERT, "FLUSH TABLES"],
    ["RENAME TABLE {t} TO away, spare TO {t}, away TO spare"],
]
COLUMNS = "(id INT AUTO_INCREMENT PRIMARY KEY, n INT)"
REST = 3.1


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    path = tmp_path_factory.mktemp("server")
    pool = ServerPool("local", path, secrets.token_hex(8), {}, False, print)
    with closing(pool), closing(Site(pool.get(RECIPE), path)) as site:
        if not site.is_mariadb:
            pytest.skip("on MySQL, only large tables go unread")
        yield site


def tables_read(database):
    with mock.patch.object(tables, "evaluate", side_effect=tables.evaluate) as evaluate:
        database.reset()
    probes = [probe for call in evaluate.call_args_list for probe in call.args[1].items()]
    return {t.name for t, text in probes if text == (t.any_row if t.name.startswith("blank") else t.digest)}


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
