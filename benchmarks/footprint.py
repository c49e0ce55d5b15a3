"""What the plugin costs a run that does not use it, and how a worker's memory grows."""

import subprocess
import sys
from dataclasses import replace

from benchmarks.suites import ROOT, ROUNDS, Suite, row, typical

UNUSED = """
    import pytest

    @pytest.mark.parametrize("n", range(200))
    def test_it(n): pass
"""
CONFTEST = """
    import os, pathlib, psutil, psycopg

    if not os.environ.get("BARE"):
        from dbharness import PG_CONFIG
        PG_CONFIG.configure(databases=["bench_memory"], migrate="schema.sql")

    def pytest_sessionfinish():
        pathlib.Path("memory").write_text(str(psutil.Process().memory_info().rss))
"""
TESTS = """
    import os, psycopg, pytest

    @pytest.fixture(scope="session")
    def connection():
        if os.environ.get("BARE"):
            yield None
            return
        with psycopg.connect("dbname=bench_memory", autocommit=True) as connection:
            yield connection

    @pytest.mark.adbc_cassette
    @pytest.mark.parametrize("n", range(int(os.environ["TESTS"])))
    def test_it(n, connection):
        if connection:
            assert connection.execute(f"INSERT INTO t VALUES ({n}) RETURNING n").fetchone() == (n,)
"""


def _environment(path, *requirements):
    subprocess.run(["uv", "venv", "--quiet", "--python", sys.executable, path], check=True)
    options = "--quiet", "--compile-bytecode", "--constraints", ROOT / "requirements.lock"
    subprocess.run(["uv", "pip", "install", "--python", path, *options, *requirements], check=True)
    return str(path / "bin" / "python")


def _memory(suite, count, **env):
    Suite(suite.path, suite.arguments, {"TESTS": str(count), **env}).run()
    return int((suite.path / "memory").read_text()) / 2**20


def measure(scratch):
    # Two environments, since pytest goes through an installed plugin's files even if it is blocked.
    unused = Suite(scratch / "unused", env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": ""}).write(test_it=UNUSED)
    pythons = _environment(scratch / "with", "pytest", ROOT), _environment(scratch / "without", "pytest")
    loaded, absent = typical(*(replace(unused, python=path).run for path in pythons), rounds=ROUNDS * 30)
    rows = [
        row(
            "A run that does not use the plugin, against one without it", loaded, absent, "s", "at most 1.03x"
        )
    ]

    bare = Suite(scratch / "memory").write(conftest=CONFTEST, test_it=TESTS, sql="CREATE TABLE t (n int)")
    own_growth = _memory(bare, 5000, BARE="1") - _memory(bare, 500, BARE="1")
    for what, flag in ("recording", "--adbc-record=all"), ("replaying", "--db-servers=none"):
        many, few = (_memory(bare.using("-pdbharness", flag), count) for count in (5000, 500))
        work = f"Memory {what} 5,000 tests less pytest's growth, against 500"
        rows.append(row(work, many - own_growth, few, "MiB", "at most 1.1x"))
    return rows
