"""Suites that make and drop databases work, and leave the developer's own as they were."""

from pathlib import Path

import psycopg
import pytest

from tests.families.developers_server import check_every_mode, environment, private_server

CONFTEST = """
from dbharness import PG_CONFIG
PG_CONFIG.configure(databases=["shop"], migrate={migrate!r})
"""
HELPER = """
import os, psycopg, pytest

def send(name, sql, *values, port=os.environ["APP_PORT"]):
    with psycopg.connect(f"postgresql://app@127.0.0.1:{port}/{name}", autocommit=True) as db:
        cursor = db.execute(sql, values or None)
        return cursor.description and cursor.fetchall()
"""
DEVELOPERS = ("shop", "scratch", "scratch_jw00")


@pytest.fixture(scope="module")
def server(server_programs):
    with private_server("postgres") as server:
        with psycopg.connect(server.url_for("postgres"), autocommit=True) as admin:
            for name in DEVELOPERS:
                admin.execute(f"CREATE DATABASE {name}")
        yield server


@pytest.fixture
def env(server):
    with environment("postgres", server) as env:
        yield env


@pytest.fixture
def dump(server):
    """A function that describes the developer's databases, through a session that must stay open."""
    with psycopg.connect(server.url_for("shop"), autocommit=True) as db:
        yield lambda: db.execute(
            "SELECT d.oid, datname, datacl::text, shobj_description(d.oid, 'pg_database'), setconfig"
            " FROM pg_database d LEFT JOIN pg_db_role_setting ON setdatabase = d.oid"
            " WHERE datname NOT LIKE 'dbharness_template%' ORDER BY 1"
        ).fetchall()


def write(project, tests, migrate="schema.sql"):
    project.write("schema.sql", "CREATE TABLE t (n int); INSERT INTO t VALUES (1);")
    project.write("conftest.py", CONFTEST.format(migrate=migrate))
    project.write("helper.py", HELPER)
    project.write("test_it.py", tests)


def test_every_driver_in_every_mode(project, env, dump):
    write(project, Path(__file__).with_name("suite_cases.py").read_text())
    check_every_mode(project, env, dump, passed=23)


def test_what_cannot_be_rewritten_is_refused(project, env, dump):
    tests = """
        from helper import *

        @pytest.mark.parametrize("sql", [
            "DO $$ BEGIN EXECUTE 'ALTER DATABASE shop SET work_mem = 99'; END $$",
            'DROP DATABASE U&"sh\\\\006fp" WITH (FORCE)',
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname LIKE 'shop%'",
        ])
        def test_refused(sql):
            send("postgres", sql)
        """
    write(project, tests)
    before, result = dump(), project.run("--tb=line", env=env)
    result.assert_outcomes(failed=3)
    result.stdout.fnmatch_lines(["*OwnershipError*may change the real*", "*OwnershipError*cannot read*"])
    assert dump() == before


def test_a_foreign_connection_cannot_drop_a_listed_database(project, env, dump, server):
    tests = f"""
        import psycopg

        def test_refused():
            with psycopg.connect({server.url_for("scratch")!r}, autocommit=True) as db:
                db.execute("DROP DATABASE shop WITH (FORCE)")
        """
    write(project, tests)
    before, result = dump(), project.uses("postgres").run()
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["*OwnershipError*would reach the real 'shop'*"])
    assert dump() == before


def test_a_live_test_finds_what_a_replayed_fixture_made(project, env, dump):
    tests = """
        from helper import *

        @pytest.fixture(scope="module", autouse=True)
        def databases():
            for name in "shop", "made":
                send("postgres", f"CREATE DATABASE {name}")
                send(name, "CREATE TABLE own AS SELECT 1 AS n")
            yield
            for name in "shop", "made":
                send("postgres", f"DROP DATABASE {name}")

        def test_on_cassette():
            assert send("shop", "DELETE FROM own RETURNING n") == [(1,)]

        @pytest.mark.db_live
        @pytest.mark.parametrize("again", [1, 2])
        def test_live(again):
            assert send("shop", "DELETE FROM own RETURNING n") == [(1,)]
            assert send("made", "TABLE own") == [(1,)]
        """
    write(project, tests, migrate=None)
    project.ini(db_cassettes="all")
    before = dump()
    project.record(env=env).assert_outcomes(passed=3)
    project.run("--db-record=none", env=env).assert_outcomes(passed=3)
    assert dump() == before


def test_the_controller_makes_a_database_for_each_worker(project, env, server_programs):
    tests = """
        from helper import *

        @pytest.mark.parametrize("number", range(2))
        def test_it(request, number):
            name = getattr(request.config, "workerinput", {}).get("database", "shop")
            assert send(name, "TABLE t") == [(1,)]
        """
    write(project, tests)
    hooks = """
import uuid
from helper import pytest, send

@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["database"] = name = "test_" + uuid.uuid4().hex
    send("shop", f"CREATE DATABASE {name} TEMPLATE shop")

@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    send("shop", f"DROP DATABASE {node.workerinput['database']}")
"""
    project.write("conftest.py", CONFTEST.format(migrate="schema.sql") + hooks)
    project.ini(db_cassettes="all")
    port = {"APP_PORT": env["APP_PORT"]}
    project.record("-n2", env=port | {"DBHARNESS_SERVERS": "local"}).assert_outcomes(passed=2)
    project.replay(env=port).assert_outcomes(passed=2)
    project.replay("-n1", env=port).assert_outcomes(passed=2)
    project.ini(db_cassettes="all", db_live="*test_it*0*")  # The controller must now catch up.
    project.run("-n1", env=env).assert_outcomes(passed=2)
