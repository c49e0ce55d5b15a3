"""On a server that nobody else uses: one that is quiet, and one that may be restarted."""

import secrets
from unittest import mock

import psycopg
import pytest

from dbharness.families.postgres.recipe import RECIPE
from dbharness.families.postgres.reset.connection import ResetConnection
from dbharness.servers.pool import ServerPool
from tests.families.postgres.site import Site
from tests.families.reset_log import logged_reset

TABLES = """
CREATE TABLE t (id serial); INSERT INTO t DEFAULT VALUES; CREATE TABLE bare (n int);
CREATE UNLOGGED TABLE scratch (id serial); CREATE SEQUENCE cached CACHE 10;
"""
STATE = """
SELECT (SELECT array_agg(id) FROM t), (SELECT count(*) FROM bare),
       (SELECT array_agg(last_value ORDER BY sequencename) FROM pg_sequences)
"""
BASELINE = [([1], 0, [None, None, 1])]


@pytest.fixture(scope="module")
def pool(server_programs, tmp_path_factory):
    pool = ServerPool("local", tmp_path_factory.mktemp("server"), secrets.token_hex(8), {}, False, print)
    pool.join()
    yield pool
    pool.close()


@pytest.fixture
def site(pool, tmp_path):
    with Site(pool.get(RECIPE), tmp_path) as site:
        site.sql("ALTER SYSTEM SET autovacuum = off")
        site.sql("SELECT pg_reload_conf()")
        yield site


def round_trips(action):
    with mock.patch.object(ResetConnection, "run", autospec=True, side_effect=ResetConnection.run) as run:
        action()
    return sum(len(call.args) > 1 for call in run.call_args_list)


def test_a_reset_after_a_test_that_only_read_is_one_round_trip(site):
    database = site.acquire("CREATE TABLE t (id serial)")
    conn = site.connect(database.name)
    database.reset()
    for _ in range(2):
        conn.execute("INSERT INTO t DEFAULT VALUES")
        assert round_trips(database.reset) > 1
        assert conn.execute("TABLE t").fetchall() == []
        assert round_trips(database.reset) == 1


def test_the_quick_way_misses_nothing(site):
    database = site.acquire(TABLES)
    conn = site.connect(database.name)
    for steps in (
        ["SELECT nextval('t_id_seq')"] * 3,
        ["SELECT nextval('scratch_id_seq')"] * 3,
        ["SELECT nextval('cached')"] * 3,
        ["SELECT setval('t_id_seq', 1, false), nextval('t_id_seq')", "SELECT nextval('t_id_seq')"],
        ["INSERT INTO bare VALUES (1)"] * 3,
        ["INSERT INTO bare VALUES (1); DELETE FROM bare", "DELETE FROM t"],
    ):
        for _ in range(2):
            database.reset()
        results = []
        for step in steps:
            cursor = conn.execute(step)
            results.append(cursor.description and cursor.fetchone()[0])
            database.reset()
            assert conn.execute(STATE).fetchall() == BASELINE, step
        assert len(set(steps)) > 1 or len(set(results)) == 1, steps


def test_the_database_and_its_layers_outlast_a_restart_and_the_loss_of_all_data(pool, site):
    database = site.acquire(TABLES)
    site.sql("CREATE TABLE layered AS SELECT 1 n", database.name)
    database.checkpoint()
    site.sql("DELETE FROM t; DELETE FROM layered", database.name)
    pool.restart(RECIPE)
    assert database.reset() == []
    assert site.sql(STATE, database.name) == BASELINE
    assert site.admin().acquire(database.name, site.migration()).name != database.name

    for name in site.databases():
        site.sql(f"DROP DATABASE {name} WITH (FORCE)")
    assert database.reset() == []
    assert site.sql(STATE, database.name) == BASELINE
    assert site.sql("TABLE layered", database.name) == [(1,)]


def test_a_prepared_transaction_is_rolled_back(pool, site):
    site.sql("ALTER SYSTEM SET max_prepared_transactions = 2")
    pool.restart(RECIPE)
    database = site.acquire(TABLES)
    site.sql("BEGIN; TRUNCATE t; PREPARE TRANSACTION 'left'", database.name)
    assert database.reset() == ["the prepared transaction 'left'"]
    assert site.sql(STATE, database.name) == BASELINE


def test_a_server_that_is_gone_gives_the_driver_s_error_and_close_gives_none(server_programs, tmp_path):
    pool = ServerPool("local", tmp_path, secrets.token_hex(8), {}, False, print)
    pool.join()
    site = Site(pool.get(RECIPE), tmp_path)
    admin = site.admin()
    try:
        database = admin.acquire("shop", site.migration())
    finally:
        pool.close()
    with pytest.raises(psycopg.OperationalError):
        database.reset()
    admin.close()


def test_the_log_says_which_way_each_reset_took(site, caplog):
    database = site.acquire(
        "CREATE TABLE t (word text); CREATE TABLE u (n int);"
        "CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w;"
        "CREATE USER MAPPING FOR PUBLIC SERVER s OPTIONS (password 'hunter2')"
    )
    database.reset()
    assert caplog.records == []
    assert logged_reset(caplog, database) == ["nothing was written"]

    site.sql("INSERT INTO t VALUES ('hunter2')", database.name)
    method, rows = logged_reset(caplog, database)
    assert method.startswith("checking ")  # Whether the write-ahead log is read depends on the version.
    assert rows == "restoring the rows of public.t"

    site.sql("CREATE TABLE more (n int)", database.name)
    method, schema, _ = logged_reset(caplog, database)
    assert method.startswith("checking every table, because the write-ahead log")
    assert schema == "restoring the schema, which may have changed"

    [(hashed,)] = site.sql("SELECT md5(umoptions::text) FROM pg_user_mappings", database.name)
    site.sql("DROP USER MAPPING FOR PUBLIC SERVER s", database.name)
    lines = logged_reset(caplog, database)
    assert lines[2].startswith("cloning the template again, because these cannot be restored in place: row")
    for secret in ("hunter2", hashed, site.server.password):
        assert secret not in caplog.text
