"""A recording replays on any worker, in any order and pool size, and only for the same application."""

import re
import shutil

from tests.support.outcomes import assert_tests

DRIVERS = "adbc_driver_postgresql adbc_driver_sqlite adbc_driver_duckdb"
HEAVY = "adbc_driver_manager.dbapi polars psycopg sqlglot"
TESTS = 12


def test_one_recording_replays_in_every_way(shop):
    shop.suite("orders")
    assert_tests(shop.record("-n2", "-Werror"), passed=TESTS)
    first = shop.cassettes()
    without = {"WITHOUT": f"{DRIVERS} {HEAVY}"}
    assert_tests(shop.replay(env={**without, "ROUNDS": "50", "POOL_SIZE": "2"}), passed=TESTS + 49)
    assert_tests(shop.replay("-n3", env={**without, "POOL_SIZE": "20", "ORDER": "random"}), passed=TESTS)
    assert_tests(shop.replay(env={**without, "ORDER": "reverse"}), passed=TESTS)
    assert_tests(shop.replay("-k", "sees_them and 4", env={"WITHOUT": f"{DRIVERS} {HEAVY} pandas"}), passed=1)

    assert_tests(shop.record(env={"POOL_SIZE": "3", "ORDER": "reverse"}), passed=TESTS)
    assert_tests(shop.run("--db-record=verify"), passed=TESTS)
    assert shop.cassettes() == first


def test_replayed_recorded_and_live_tests_share_pools(shop):
    path = shop.suite("orders")
    assert_tests(shop.record(), passed=TESTS)
    complete = shop.cassettes()
    folder = shop.path / "tests/cassettes/test_orders"
    for pattern in ("*/test_sees_them_4*", "*baseline_rivet*", "*schema_change*", "*in_memory*"):
        for cassette in folder.glob(pattern):
            shutil.rmtree(cassette)
    path.write_text(path.read_text().replace("def test_two_", "@pytest.mark.db_live\ndef test_two_"))
    result = shop.run("--db-record=once")
    assert_tests(result, passed=TESTS)
    result.stdout.fnmatch_lines(["*6 replayed, 5 recorded, 1 live*"])
    assert shop.cassettes() == complete


def test_a_changed_application_misses(shop):
    shop.suite("changes")
    recorded = shop.record().parseoutcomes()["passed"]
    result = shop.replay("-rA", "--tb=no", env={"CHANGED": "1", "COLUMNS": "200"})
    output = result.stdout.str()
    harmless = re.findall(r"^PASSED \S+::(\w+)", output, re.M)
    missed = re.findall(r"^FAILED \S+::test_meaningful\S+ - \S*CassetteMissError", output, re.M)
    assert harmless == ["test_harmless"] * 5
    assert len(missed) == recorded - 5 == 24


EPISODES = """
    import os, pytest

    @pytest.mark.parametrize("where", ["postgres", "memory", "file"])
    def test_episode(adbc_connect, where, tmp_path):
        conn = {
            "postgres": lambda: adbc_connect("adbc_driver_postgresql.dbapi", uri=os.environ["APP_URI"]),
            "memory": lambda: adbc_connect("adbc_driver_sqlite.dbapi"),
            "file": lambda: adbc_connect("adbc_driver_sqlite", uri=str(tmp_path / "db")),
        }[where]()
        row = [1]
        with conn.cursor() as cur:
            cur.execute("CREATE TABLE t (n bigint)")
            cur.execute("INSERT INTO t VALUES ($1)", row)
            conn.commit()
            row[0] = 20
            cur.execute("INSERT INTO t VALUES ($1)", row)
            conn.rollback()
            conn.adbc_clone().execute("DROP TABLE t")  # Dropped unclosed, so its locks go with it.
            cur.executemany("INSERT INTO t VALUES ($1)", ((n,) for n in (300, 4000)))
            [(random,)] = cur.execute("SELECT random()").fetchall()
        with open(f"{where}.txt", "a") as file:
            print(random, file=file)
        if os.environ.get("MORE"):
            assert conn.execute("SELECT n FROM t ORDER BY n").fetchall() == [(1,), (300,), (4000,)]
"""


def test_a_new_episode_sees_the_replayed_writes(shop):
    shop.write("test_episodes.py", EPISODES)
    assert_tests(shop.record(), passed=3)
    assert_tests(shop.run("--db-record=new_episodes", env={"MORE": "1"}), passed=3)
    assert_tests(shop.replay(env={"MORE": "1", "WITHOUT": DRIVERS}), passed=3)
    for where in ("postgres", "memory", "file"):
        first, *later = (shop.path / f"{where}.txt").read_text().split()
        assert later == [first, first]
