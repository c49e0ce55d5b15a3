"""A user's tests that start Python children."""

import multiprocessing
import os
import shlex
import subprocess
import sys

import psycopg
import pytest

from dbharness import PG_CONFIG, REDIS_CONFIG

NAME, PORT = os.environ["APP_DB"], int(os.environ["APP_PORT"])
URL = f"postgresql://app:secret@127.0.0.1:{PORT}/{NAME}"
INSERT = "INSERT INTO t VALUES (1)"


def program(statement):
    return f"import psycopg; psycopg.connect({URL!r}, autocommit=True).execute({statement!r})"


def python(code, **how):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120, **how)


def migrate(name, url):
    """As a project does whose migration tool is a program."""
    assert python(program("CREATE TABLE t (n int)")).stderr == ""


PG_CONFIG.configure(databases=[NAME], migrate=migrate)
REDIS_CONFIG.configure()


def insert():
    with psycopg.connect(URL, autocommit=True) as connection:
        connection.execute(INSERT)


def rows():
    with psycopg.connect(URL, autocommit=True) as connection:
        return connection.execute("SELECT count(*) FROM t").fetchone()[0]


@pytest.mark.parametrize(
    "env",
    [lambda: None, lambda: os.environ | {"PYTHONPATH": "src"}, dict],
    ids=["inherited", "path", "empty"],
)
def test_subprocess(env):
    assert python(program(INSERT), env=env()).stderr == ""
    assert rows() == 1


def test_a_grandchild_through_a_shell():
    command = shlex.join([sys.executable, "-c", program(INSERT)])
    assert python(f"import os; os.system({command!r})").stderr == ""
    assert rows() == 1


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_multiprocessing(method):
    child = multiprocessing.get_context(method).Process(target=insert)
    child.start()
    child.join()
    assert (child.exitcode, rows()) == (0, 1)


def test_adbc():
    code = f"""
from adbc_driver_postgresql.dbapi import connect
with connect({URL!r}, autocommit=True) as connection:
    connection.execute({INSERT!r}).close()
"""
    assert python(code).returncode == 0
    assert rows() == 1


@pytest.fixture(scope="module")
def service():
    """It keeps one connection, which it opens in the first test."""
    code = f"""
import psycopg, sys
connection = None
for _ in sys.stdin:
    connection = connection or psycopg.connect({URL!r}, autocommit=True)
    print(connection.execute({INSERT!r} + " RETURNING (SELECT count(*) FROM t)").fetchone()[0], flush=True)
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        yield child


@pytest.mark.parametrize("turn", range(2))
def test_a_child_that_outlives_its_test(service, turn):
    service.stdin.write(b"\n")
    service.stdin.flush()
    assert service.stdout.readline() == b"0\n"


@pytest.mark.db_live
class TestLive:
    def test_a_child_knows_the_workers_name(self):
        code = f"from dbharness import PG_CONFIG; print(PG_CONFIG.maybe_reroute({NAME!r}))"
        assert python(code).stdout.strip() == PG_CONFIG.maybe_reroute(NAME) != NAME

    def test_a_child_of_a_bypass_is_bypassed(self):
        with PG_CONFIG.bypass():
            assert f"port {PORT} failed" in python(program(INSERT)).stderr

    def test_a_childs_flushall_is_refused(self):
        code = f"import redis; redis.Connection('127.0.0.1', {PORT}).pack_command('FLUSHALL')"
        assert "HarnessError: FLUSHALL would empty" in python(code).stderr

    def test_the_projects_own_sitecustomize_runs(self, tmp_path):
        (tmp_path / "sitecustomize.py").write_text("WHOSE = 'theirs'")
        code = "import sitecustomize, sys; print(sitecustomize.WHOSE, 'dbharness' in sys.modules)"
        assert python(code, env=os.environ | {"PYTHONPATH": str(tmp_path)}).stdout == "theirs False\n"

    def test_a_pytest_inside_is_a_run_of_its_own(self, tmp_path):
        (tmp_path / "early.py").write_text("import psycopg, dbharness; dbharness.REDIS_CONFIG.configure()")
        (tmp_path / "test_inner.py").write_text(
            "import os, psycopg, redis\n"
            "def test_inner():\n"
            "    assert psycopg.BaseConnection.__init__.__module__.startswith('psycopg')\n"
            "    assert redis.Connection.send_command.__module__.startswith('dbharness')\n"
            "    assert os.environ['DBHARNESS_PARENT'].startswith(f'{os.getpid()}:')\n"
        )
        assert (
            "1 passed"
            in python("import pytest; pytest.main(['-pearly', '-pdbharness'])", cwd=tmp_path).stdout
        )
