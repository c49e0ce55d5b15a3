"""Reports and refusals, in whole runs. The foreign server is a socket that only counts its clients."""

import contextlib
import socket
import sys

import pytest

from tests.drivers.support import dead_port


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield server


def clients_of(listener):
    count = 0
    with contextlib.suppress(BlockingIOError):
        while True:
            listener.accept()[0].close()
            count += 1
    return count


def write_project(project, port, tests, conftest=""):
    project.write(
        "app.py",
        f"""
        import psycopg

        def connect(name):
            return psycopg.connect(f"postgresql://app:hunter2@127.0.0.1:{port}/{{name}}?connect_timeout=2")
        """,
    )
    head = "import contextlib, psycopg, pytest\nfrom app import connect\nfrom dbharness import *\n"
    configure = (
        'PG_CONFIG.configure(databases=["audit", "shop"], should_reroute=lambda name: name != "meant")\n'
    )
    for name, start, text in ("conftest.py", head + configure, conftest), ("test_it.py", head, tests):
        path = project.write(name, text)
        path.write_text(start + path.read_text())


def test_the_summary_names_each_foreign_database_once_for_all_workers(project):
    tests = """
        @pytest.mark.parametrize("name", ["shop_dev", "meant", "shop_dev", "shop_dev", "audits"] * 2)
        def test_it(name):
            with pytest.raises(psycopg.OperationalError):
                connect(name)
            with PG_CONFIG.bypass(), pytest.raises(psycopg.OperationalError):
                connect("bypassed")
            assert PG_CONFIG.maybe_reroute_uri("postgresql://localhost:45432/url").endswith("/url")
    """
    with dead_port() as port:
        write_project(project, port, tests)
        result = project.run("-n2")
    result.assert_outcomes(passed=10)
    result.stdout.fnmatch_lines(
        [
            f"dbharness: foreign postgres database 'audits' at 127.0.0.1:{port}, first in *test_it*'audit'.",
            f"dbharness: foreign postgres database 'shop_dev' at 127.0.0.1:{port}, first in *test_it*'shop'.",
        ]
    )
    assert result.stdout.str().count("dbharness: foreign") == 2


@pytest.mark.parametrize(("settings", "flag"), [({"db_strict": "true"}, "url"), ({}, "none")])
def test_a_refusal_sends_nothing_and_fails_the_test_that_catches_it(project, listener, settings, flag):
    project.ini(**settings)
    tests = """
        import subprocess, sys, threading

        def swallow():
            with contextlib.suppress(Exception):
                connect("shop_dev")

        def test_caught():
            swallow()

        def test_thread():
            thread = threading.Thread(target=swallow)
            thread.start(), thread.join()

        def test_child():
            subprocess.run([sys.executable, "-c", "import app; app.connect('shop_dev')"])

        def test_adbc():
            import adbc_driver_postgresql.dbapi as adbc

            with contextlib.suppress(Exception):
                adbc.connect("postgresql://127.0.0.1:PORT/shop_dev?connect_timeout=2").cursor().execute("")

        @pytest.mark.db_cassette
        def test_recording():
            swallow()

        def test_innocent():
            PG_CONFIG.maybe_reroute_uri("postgresql://localhost:45432/url")
    """
    port = listener.getsockname()[1]
    write_project(project, port, tests.replace("PORT", str(port)))
    result = project.run(f"--db-servers={flag}", "--db-record=all", "--tb=line", "--log-level=DEBUG", "-rP")
    result.assert_outcomes(failed=5, passed=1)
    result.stdout.fnmatch_lines(
        ["*database 'shop_dev' at * is refused: *nearest listed name is 'shop'*bypass()*"]
    )
    result.stdout.fnmatch_lines(["dbharness: foreign *first in test_it.py::test_caught, refused: *"])
    assert clients_of(listener) == 0


def test_each_decision_is_logged(project):
    tests = """
        def test_it(caplog):
            with caplog.at_level("DEBUG", "dbharness.routing"), pytest.raises(psycopg.OperationalError):
                connect("meant")
            (message,) = caplog.messages
            assert "'meant' at 127.0.0.1:" in message
            assert message.endswith("-> foreign: should_reroute exempts the name")
            assert "hunter2" not in message
    """
    with dead_port() as port:
        write_project(project, port, tests)
        project.ini(db_strict="true")
        project.run().assert_outcomes(passed=1)


@pytest.mark.parametrize(("flags", "processes"), [((), 1), (("-n1",), 2)])
def test_a_connection_after_the_run_is_refused(project, listener, flags, processes):
    conftest = """
        import atexit, os, threading

        def attempt(when):
            for name in ("shop", "postgres"):
                try:
                    connect(name)
                except Exception as error:
                    with open("attempts", "a") as log:
                        print(when, type(error).__name__, "run has ended" in str(error), file=log)

        def late():
            threading.main_thread().join()
            attempt("thread")

        atexit.register(attempt, "atexit")
        if "PYTEST_XDIST_WORKER" in os.environ:
            def pytest_unconfigure():
                attempt("hook")
        threading.Thread(target=late).start()
    """
    write_project(project, listener.getsockname()[1], "def test_it(): pass", conftest)
    project.run(*flags).assert_outcomes(passed=1)
    attempts = (project.path / "attempts").read_text().splitlines()
    expected = ["atexit", "thread"] * processes + ["hook"] * (processes - 1)
    assert sorted(attempts) == sorted(f"{when} OwnershipError True" for when in expected * 2)
    assert clients_of(listener) == 0


INNER_RUN = """
    import psycopg, pytest

    def test_outer(pytester):
        pytester.makeconftest("from dbharness import *\\nPG_CONFIG.configure(databases=['shop'])")
        pytester.makepyfile("def test_inner(): pass")
        pytester.runpytest_inprocess("-pdbharness").assert_outcomes(passed=1)
        with pytest.raises(psycopg.OperationalError):
            psycopg.connect("host=127.0.0.1 port={port} dbname=shop")
"""


def test_a_run_inside_another_leaves_the_outer_one_alone(project):
    with dead_port() as port:
        project.write("test_it.py", INNER_RUN.format(port=port))
        project.run("-ppytester").assert_outcomes(passed=1)


def test_a_second_run_in_one_process_is_rerouted_again(project, listener, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    project.write("suite/__init__.py", "")
    project.write("suite/conftest.py", "from dbharness import *\nPG_CONFIG.configure(databases=['shop'])")
    project.write(
        "suite/test_it.py",
        f"""
        import psycopg, pytest
        from dbharness import ServerError

        def test_it():
            with pytest.raises(ServerError, match="needs a postgres server"):
                psycopg.connect("postgresql://127.0.0.1:{listener.getsockname()[1]}/shop?connect_timeout=2")
        """,
    )
    script = (
        "import pytest; exit(sum(pytest.main(['-pdbharness', '--db-servers=none', 'suite']) for _ in 'ab'))"
    )
    assert project.pytester.run(sys.executable, "-c", script).ret == 0
    assert clients_of(listener) == 0


def test_a_driver_without_a_hook(project):
    for module in ("mariadb", "coredis", "cymysql"):
        project.write(f"{module}.py", "")
    project.write("conftest.py", "from dbharness import MYSQL_CONFIG\nMYSQL_CONFIG.configure()")
    project.write(
        "test_it.py",
        """
        from dbharness import MYSQL_CONFIG

        def test_meant_or_of_another_family():
            import coredis
            with MYSQL_CONFIG.bypass():
                import cymysql

        def test_imports():
            try:
                import mariadb
            except Exception:
                pass

        def test_later():
            pass
        """,
    )
    result = project.run()
    result.assert_outcomes(passed=3)
    result.stdout.fnmatch_lines(["dbharness: the mysql driver mariadb is imported and has no hook*"])
    assert result.stdout.str().count("has no hook") == 1
    project.ini(db_strict="true")
    project.run().assert_outcomes(passed=1, failed=1, errors=1)


def test_a_foreign_database_is_recorded_and_replays_with_no_server(project, live_postgres):
    project.write("conftest.py", "from dbharness import PG_CONFIG\nPG_CONFIG.configure(databases=['shop'])")
    project.write(
        "test_it.py",
        """
        import os, socket, psycopg, pytest

        resolve = socket.getaddrinfo
        socket.getaddrinfo = lambda host, *args, **kwargs: resolve("127.0.0.1", *args, **kwargs)
        kept = []

        @pytest.mark.db_cassette
        def test_recorded():
            kept.append(psycopg.connect(os.environ["URL"], host="remote.invalid", autocommit=True))
            assert kept[0].execute("SELECT current_database()").fetchone() == ("postgres",)

        def test_live_on_the_same_connection():
            kept[0].execute("SELECT 1")
        """,
    )
    env = {"URL": live_postgres.url_for("postgres")}
    project.record(env=env).assert_outcomes(passed=2)
    result = project.replay("-rf", env=env)
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(["*--db-servers=none forbids a connection to*", "FAILED *test_live_on*"])


def test_two_redis_servers_stay_two(project):
    project.uses("redis").write("conftest.py", "from dbharness import REDIS_CONFIG\nREDIS_CONFIG.configure()")
    project.write(
        "test_it.py",
        """
        import os, pytest, redis

        cache, queue = (redis.Redis("127.0.0.1", int(port)) for port in os.environ["PORTS"].split())

        @pytest.fixture(scope="module")
        def seeded():
            cache.set("seed", "cache"), queue.set("seed", "queue")

        def check(redis_url):
            assert (cache.get("seed"), queue.get("seed")) == (b"cache", b"queue")
            assert redis.from_url(redis_url).get("seed") == b"cache"
            assert queue.incr("job") == 1
            cache.flushdb()
            assert queue.get("job") == b"1"

        @pytest.mark.db_cassette
        def test_on_cassette(seeded, redis_url):
            check(redis_url)

        @pytest.mark.db_live
        @pytest.mark.parametrize("round", range(2))
        def test_live(seeded, redis_url, round):
            check(redis_url)
        """,
    )
    with dead_port() as one, dead_port() as two:
        project.run("--db-record=off", env={"PORTS": f"{one} {two}"}).assert_outcomes(passed=3)
        project.record(env={"PORTS": f"{one} {two}"}).assert_outcomes(passed=3)
        project.run(env={"PORTS": f"{two} {one}"}).assert_outcomes(passed=3)
        project.replay(env={"PORTS": f"{one} {two}"}).assert_outcomes(passed=1, skipped=2)
