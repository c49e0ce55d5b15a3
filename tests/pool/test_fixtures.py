"""The pool fixtures, and what happens to a connection that a test keeps."""

import re
import secrets

SUITE = """
    import os, threading
    import pymysql.cursors, pytest
    from dbharness import SQLiteConfig, managed_pool

    pytestmark = [pytest.mark.adbc_cassette] if "MARKED" in os.environ else []
    kept, done = [], threading.Event()

    @pytest.fixture(scope="session")
    def own_pool():
        with managed_pool(SQLiteConfig(), max_overflow=0, timeout=5) as pool:
            yield pool
        done.set()

    @pytest.fixture(params=["adbc_pool", "mysql_pool"])
    def pool(request, adbc_pool, mysql_pool):
        return request.getfixturevalue(request.param)

    def count(conn):
        cur = conn.cursor()
        cur.execute("SELECT count(*) FROM t")
        return cur.fetchone()[0]

    def test_keeps_all(pool):
        kept.extend(pool.connect() for _ in range(8))
        kept[-1].cursor().execute("DELETE FROM t")

    @pytest.mark.parametrize("again", [1, 2])
    def test_baseline(pool, again):
        assert pool.checkedout() == 0
        with pool.connect() as conn:
            assert count(conn) == 1
            conn.cursor().execute("INSERT INTO t VALUES (2)")
            conn.commit()
            conn.cursor().execute("INSERT INTO t VALUES (3)")
        with pool.connect() as conn:
            assert count(conn) == 2

    def test_a_half_read_cursor_is_closed(mysql_pool):
        with mysql_pool.connect() as conn:
            cur = conn.cursor(pymysql.cursors.SSCursor)
            cur.execute("SELECT 1 UNION SELECT 2")
            assert cur.fetchone() == (1,)
        assert cur.connection is None

    @pytest.mark.parametrize("again", [1, 2])
    def test_redis(redis_client, again):
        assert redis_client.incr("visits") == 1

    def test_forgets(own_pool):
        own_pool.connect()

    def test_keeps_in_a_thread(own_pool):
        taken = threading.Event()
        def hold():
            with own_pool.connect():
                taken.set()
                done.wait()
        threading.Thread(target=hold, daemon=True).start()
        taken.wait()

    @pytest.fixture(scope="module")
    def lasting(own_pool):
        with own_pool.connect() as conn:
            yield conn

    @pytest.mark.parametrize("again", [1, 2])
    def test_a_fixture_may_hold_one(lasting, again):
        assert lasting.execute("SELECT 1").fetchall() == [(1,)]
"""


def test_the_fixtures_work_in_every_mode_and_a_kept_connection_is_taken_back(project):
    name = f"pool_{secrets.token_hex(4)}"
    project.write("schema.sql", "CREATE TABLE t (n int); INSERT INTO t VALUES (1);")
    project.write(
        "conftest.py",
        f"""
        from dbharness import MYSQL_CONFIG, PG_CONFIG
        for config in (PG_CONFIG, MYSQL_CONFIG):
            config.configure(databases=[{name!r}], migrate="schema.sql")
        """,
    )
    project.write("test_pools.py", SUITE)
    project.uses("postgres", "mysql", "redis")
    for run, env in ((project.run, {}), (project.record, {"MARKED": ""}), (project.replay, {"MARKED": ""})):
        result = run(env=env)
        result.assert_outcomes(passed=13)
        assert sorted(re.findall(r"HarnessWarning: test_pools.py::(\S+) kept (\d)", result.stdout.str())) == [
            ("test_forgets", "1"),
            ("test_keeps_all[adbc_pool]", "8"),
            ("test_keeps_all[mysql_pool]", "8"),
            ("test_keeps_in_a_thread", "1"),
        ]
