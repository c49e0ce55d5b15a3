"""What module and session fixtures add to the baseline."""

import pytest

from dbharness.errors import HarnessError
from tests.families.postgres.site import SCHEMA, without_attver

TABLE = "CREATE TABLE t (id serial PRIMARY KEY, name text); INSERT INTO t (name) VALUES ('seed'), ('other');"
NEEDS_A_CLONE = "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC"


def test_rows_and_counters_stay_until_the_release(site):
    database = site.acquire(TABLE)
    conn = site.connect(database.name)
    assert database.checkpoint() is None
    conn.execute("INSERT INTO t (name) VALUES ('fixture'); DELETE FROM t WHERE id = 2")
    layer = database.checkpoint()
    for _ in range(2):
        assert conn.execute("INSERT INTO t (name) VALUES ('test') RETURNING id").fetchone() == (4,)
        conn.execute("UPDATE t SET name = 'edited'")
        database.reset()
        assert conn.execute("TABLE t").fetchall() == [(1, "seed"), (3, "fixture")]
    database.release(layer)
    database.reset()
    assert conn.execute("TABLE t").fetchall() == [(1, "seed"), (2, "other")]
    assert conn.execute("SELECT nextval('t_id_seq')").fetchone() == (3,)


def test_an_older_layer_can_go_first(site):
    database = site.acquire(TABLE)
    conn = site.connect(database.name)
    conn.execute("INSERT INTO t (name) VALUES ('module'); UPDATE t SET name = 'module' WHERE id = 1")
    conn.execute("CREATE TABLE of_module AS SELECT 1 n; DELETE FROM t WHERE id = 2")
    module = database.checkpoint()
    database.reset()
    conn.execute("INSERT INTO t (name) VALUES ('session'); UPDATE t SET name = 'both' WHERE id = 1")
    conn.execute("CREATE TABLE of_session AS SELECT 2 n; INSERT INTO of_module VALUES (3)")
    session = database.checkpoint()

    database.release(module)
    database.reset()
    assert conn.execute("TABLE t ORDER BY id").fetchall() == [(1, "both"), (2, "other"), (4, "session")]
    assert conn.execute("SELECT to_regclass('of_module'), n FROM of_session").fetchall() == [(None, 2)]
    assert conn.execute("SELECT nextval('t_id_seq')").fetchone() == (5,)

    database.release(session)
    database.reset()
    assert conn.execute("TABLE t").fetchall() == [(1, "seed"), (2, "other")]


def test_a_whole_schema_made_by_a_fixture_survives_anything(site):
    database = site.acquire()
    empty = without_attver(site.dump(database.name))
    pooled = site.connect(database.name)
    pooled.execute(SCHEMA.replace("DATABASE shop ", f"DATABASE {database.name} "))
    pooled.execute("REFRESH MATERIALIZED VIEW total")
    layer = database.checkpoint()
    baseline = without_attver(site.dump(database.name))

    pooled.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    database.reset()
    assert without_attver(site.dump(database.name)) == baseline

    pooled.execute(NEEDS_A_CLONE)
    database.reset()
    assert without_attver(site.dump(database.name)) == baseline

    database.release(layer)
    database.reset()
    assert without_attver(site.dump(database.name)) == empty


def test_a_check_that_the_server_respells_comes_back_in_place(site):
    database = site.acquire()
    conn = site.connect(database.name)
    conn.execute(
        "CREATE TABLE t (state varchar(9) CHECK (state IN ('new', 'paid'))); INSERT INTO t VALUES ('new')"
    )
    database.checkpoint()
    for _ in range(2):
        conn.execute("DROP TABLE t")
        database.reset()
        assert conn.execute("TABLE t").fetchall() == [("new",)]
        assert conn.execute(
            "SELECT conname FROM pg_constraint WHERE conrelid = 't'::regclass"
        ).fetchall() == [("t_state_check",)]


def test_a_layer_that_cannot_be_put_back_is_an_error_that_names_the_object(site):
    database = site.acquire()
    site.sql("CREATE AGGREGATE total (int) (SFUNC = int4pl, STYPE = int)", database.name)
    layer = database.checkpoint()
    site.sql("DROP AGGREGATE total (int)", database.name)
    with pytest.raises(HarnessError, match=r"aggregate public.total\(integer\).*migrate="):
        database.reset()
    database.release(layer)
    assert database.reset() == []


def test_keep_copies_the_content_and_leaves_the_pools_connected(site):
    admin = site.admin()
    database = admin.acquire(f"{site.name}_jw00", site.migration(SCHEMA))
    conn = site.connect(database.name)
    baseline = site.dump(database.name)
    conn.execute("DELETE FROM users WHERE id = 1; CREATE TABLE more AS SELECT 1 n")
    failed = without_attver(site.dump(database.name))
    kept = database.keep(f"{site.name}::test_it[é]")
    assert database.keep(f"{site.name}::test_it[é]") == kept
    database.reset()
    assert conn.execute("SELECT count(*) FROM users").fetchone() == (3,)
    assert site.dump(database.name) == baseline
    admin.close()
    site.acquire()
    assert without_attver(site.dump(kept)) == failed


def test_keep_clones_what_it_cannot_rebuild(site):
    database = site.acquire(TABLE)
    site.sql(
        "CREATE AGGREGATE total (int) (SFUNC = int4pl, STYPE = int); INSERT INTO t VALUES (7)", database.name
    )
    assert site.sql("SELECT total(id) FROM t", database.keep(site.name)) == [(10,)]
    database.reset()
    assert site.sql("SELECT count(*) FROM t", database.name) == [(2,)]
