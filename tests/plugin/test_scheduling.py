"""The main worker and the node mutex, under each of xdist's schedulers."""

import json

import pytest

DISTS = ["load", "loadscope", "loadfile", "loadgroup", "worksteal"]

LOG = """
    import json, os, pathlib, time
    import pytest

    @pytest.fixture(autouse=True)
    def log(request, worker_id):
        start = time.monotonic()
        time.sleep(0.02)
        yield
        with open(pathlib.Path(__file__).with_name("log.jsonl"), "a") as file:
            file.write(json.dumps([request.node.name, worker_id, start, time.monotonic()]) + "\\n")
"""


def logged(project):
    return [json.loads(line) for line in (project.path / "log.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("dist", DISTS)
def test_main_tests_run_on_the_main_worker_and_mutex_tests_alone(project, dist):
    project.write("conftest.py", LOG)
    for number in range(3):
        project.write(
            f"test_{number}.py",
            """
            import pytest

            @pytest.mark.parametrize("n", range(5))
            def test_plain(n): pass

            @pytest.mark.db_main_worker
            @pytest.mark.xdist_group(__name__)
            def test_main(): pass

            @pytest.mark.dagz_main_worker
            @pytest.mark.dagz_node_mutex
            def test_main_alone(): pass

            @pytest.mark.db_node_mutex
            def test_alone(): pass
            """,
        )
    project.run("-n3", f"--dist={dist}").assert_outcomes(passed=24)
    log = logged(project)
    assert [worker for name, worker, *_ in log if "main" in name] == ["gw0"] * 6
    assert len({worker for _, worker, *_ in log}) > 1
    for alone in (row for row in log if "alone" in row[0]):
        assert [row for row in log if row[2] < alone[3] and alone[2] < row[3]] == [alone]


@pytest.mark.parametrize("dist", ["load", "loadfile", "worksteal"])
def test_the_replacement_of_a_dead_main_worker_takes_over(project, dist):
    project.write("conftest.py", LOG)
    project.write(
        "test_it.py",
        """
        import os, pytest

        @pytest.mark.db_main_worker
        @pytest.mark.db_node_mutex
        def test_dies_with_the_mutex(): os._exit(1)

        @pytest.mark.db_main_worker
        @pytest.mark.parametrize("n", range(2))
        def test_main(n): pass

        @pytest.mark.parametrize("n", range(8))
        def test_plain(n): pass
        """,
    )
    result = project.run("-n2", f"--dist={dist}")
    result.assert_outcomes(passed=10, failed=1)
    result.stdout.fnmatch_lines(["*crashed while running*test_dies_with_the_mutex*"])
    assert [worker for name, worker, *_ in logged(project) if "main" in name] == ["gw2"] * 2


@pytest.mark.parametrize("dist", ["load", "loadscope", "worksteal"])
def test_a_run_of_main_tests_only(project, dist):
    project.write(
        "test_it.py",
        """
        import pytest

        @pytest.mark.db_main_worker
        @pytest.mark.parametrize("n", range(3))
        def test_main(n, worker_id): assert worker_id == "gw0"
        """,
    )
    project.run("-n2", f"--dist={dist}").assert_outcomes(passed=3)


def test_guards_name_the_missing_marker(project):
    project.write(
        "ops.py",
        """
        def flush(): return "flushed"
        async def drain(): return "drained"
        class Cluster:
            @classmethod
            def elect(cls): return cls.__name__
        """,
    )
    project.write(
        "conftest.py",
        """
        import dbharness
        dbharness.assert_node_mutex_at("ops.flush")
        dbharness.assert_node_mutex_at("ops.drain")
        dbharness.assert_main_worker_at("ops.Cluster.elect")
        """,
    )
    project.write(
        "test_it.py",
        """
        import asyncio, ops, pytest
        from dbharness import *

        @pytest.mark.parametrize("call, marker", [
            (assert_node_mutex, "db_node_mutex"),
            (assert_main_worker, "db_main_worker"),
            (lambda: ops.flush(), "db_node_mutex"),
            (lambda: asyncio.run(ops.drain()), "db_node_mutex"),
            (lambda: ops.Cluster.elect(), "db_main_worker"),
            (PG_CONFIG.restart_server, "db_node_mutex"),
        ])
        def test_unmarked(call, marker):
            with pytest.raises(HarnessError, match=marker):
                call()

        @pytest.mark.db_node_mutex
        @pytest.mark.db_main_worker
        def test_marked():
            answers = ops.flush(), asyncio.run(ops.drain()), ops.Cluster.elect()
            assert answers == ("flushed", "drained", "Cluster")

        def test_a_mistyped_target():
            with pytest.raises(HarnessError, match="ops.flusk"):
                assert_node_mutex_at("ops.flusk")
        """,
    )
    project.run().assert_outcomes(passed=8)


def test_markers_and_groups_do_not_change_a_cassettes_path(project):
    project.uses("postgres").write(
        "test_it.py",
        """
        import psycopg, pytest

        @pytest.mark.adbc_cassette
        @pytest.mark.db_main_worker
        @pytest.mark.db_node_mutex
        @pytest.mark.xdist_group("g")
        def test_one(postgres_url):
            with psycopg.connect(postgres_url) as connection:
                assert connection.execute("SELECT 41 + 1").fetchone() == (42,)
        """,
    )
    project.record("-n2", "--dist=loadgroup").assert_outcomes(passed=1)
    assert "test_it/test_one/cassette.sql" in project.cassettes()
    project.replay().assert_outcomes(passed=1)


def test_later_tests_recover_from_a_restart(project):
    project.write("schema.sql", "CREATE TABLE t (n int); INSERT INTO t VALUES (1);")
    project.write(
        "conftest.py",
        """
        from dbharness import PG_CONFIG, REDIS_CONFIG
        PG_CONFIG.configure(databases=["shop"], migrate="schema.sql")
        REDIS_CONFIG.configure()
        """,
    )
    project.write(
        "test_it.py",
        """
        import pytest
        from dbharness import PG_CONFIG, REDIS_CONFIG
        from sqlalchemy import text

        @pytest.fixture
        def use(adbc_pool, db_session_real_commit, redis_client):
            def use():
                db_session_real_commit.execute(text("INSERT INTO t VALUES (2)"))
                db_session_real_commit.commit()
                with adbc_pool.connect() as connection, connection.cursor() as cursor:
                    cursor.execute("SELECT n FROM t ORDER BY n")
                    assert cursor.fetchall() == [(1,), (2,)]
                assert redis_client.incr("n") == 1
            return use

        @pytest.mark.parametrize("n", range(4))
        def test_before(use, n): use()

        @pytest.mark.db_node_mutex
        def test_restart(use):
            use()
            PG_CONFIG.restart_server()
            REDIS_CONFIG.restart_server()

        @pytest.mark.parametrize("n", range(12))
        def test_after(use, n): use()
        """,
    )
    project.run("-n2", "--db-servers=local").assert_outcomes(passed=17)
