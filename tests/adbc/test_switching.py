"""Suites and cassettes from pytest-adbc-replay, and pools from adbc-poolhouse."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.outcomes import assert_tests

TESTS = 13


@pytest.fixture(scope="module")
def adbc_replay(tmp_path_factory):
    """The real plugin, in a folder of its own: its flags clash with ours."""
    folder = tmp_path_factory.mktemp("adbc_replay")
    uv = shutil.which("uv")
    installer = (
        [uv, "pip", "install", "--python", sys.executable] if uv else [sys.executable, "-m", "pip", "install"]
    )
    for package, name in (("pytest-adbc-replay==1.2.0", "plugin"), ("sqlglot", "sqlglot")):
        subprocess.run([*installer, "-q", "--no-deps", "--target", folder / name, package], check=True)
    return folder


def test_a_suite_and_its_cassettes_carry_over(project, adbc_replay, monkeypatch):
    suite = (Path(__file__).parent / "suites/switching.py").read_text("utf-8")
    project.write("tests/test_old.py", suite)
    project.ini(adbc_auto_patch="\n  adbc_driver_duckdb.dbapi\n  adbc_driver_manager.dbapi")
    with monkeypatch.context() as patch:
        patch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
        patch.setenv("PYTHONPATH", os.pathsep.join(str(adbc_replay / name) for name in ("plugin", "sqlglot")))
        theirs = project.pytester.runpytest_subprocess("-ppytest_adbc_replay.plugin", "--adbc-record=all")
    assert_tests(theirs, passed=TESTS)
    old = project.cassettes()
    assert "named/one/adbc_driver_duckdb.dbapi/000_query.sql" in old

    monkeypatch.setenv("PYTHONPATH", str(adbc_replay / "sqlglot"))
    suite = suite.replace("from pytest_adbc_replay import", "from dbharness import")
    project.write("tests/test_old.py", suite)
    for mode in ("none", "once"):
        result = project.replay(f"--adbc-record={mode}")
        assert_tests(result, passed=TESTS)
        result.stdout.fnmatch_lines([f"*{TESTS - 1} replayed, 0 recorded, 1 live*"])
        assert project.cassettes() == old

    project.write("tests/test_old.py", suite.replace("SELECT 'wrapped'", "SELECT 'Wrapped'"))
    changed = project.replay("-k", "test_wrap")
    changed.stdout.fnmatch_lines(["*CassetteMissError*", "*recorded 'wrapped', sent 'Wrapped'"])

    project.write("tests/test_old.py", suite)
    assert_tests(project.run("--adbc-record=new_episodes"), passed=TESTS)
    for name in old:
        (project.path / "tests/cassettes" / name).unlink()
    assert_tests(project.replay(), passed=TESTS)


POOLHOUSE = """
    import os, pytest
    from adbc_poolhouse import DuckDBConfig, PostgreSQLConfig, SQLiteConfig, managed_pool

    @pytest.fixture(scope="session", params=["postgres", "sqlite", "duckdb"])
    def pool(request, tmp_path_factory):
        file = str(tmp_path_factory.mktemp("pool") / "db")
        configs = {
            "postgres": PostgreSQLConfig(uri=os.environ["APP_URI"]),
            "sqlite": SQLiteConfig(database=file),
            "duckdb": DuckDBConfig(database=file),
        }
        with managed_pool(configs[request.param]) as pool:
            yield pool

    @pytest.mark.adbc_cassette
    @pytest.mark.parametrize("number", [1, 2])
    def test_pool(pool, number):
        with pool.connect() as conn:
            cur = conn.cursor()
            assert cur.execute("SELECT $1 + 1", [number]).fetchall() == [(number + 1,)]
        assert cur.description is None
"""


def test_poolhouse_pools_replay_without_their_drivers(shop):
    shop.write("test_poolhouse.py", POOLHOUSE)
    shop.ini(adbc_auto_patch="adbc_driver_manager.dbapi")
    assert_tests(shop.record(), passed=6)
    without = "adbc_driver_postgresql adbc_driver_sqlite adbc_driver_duckdb"
    assert_tests(shop.replay(env={"WITHOUT": without, "ORDER": "reverse"}), passed=6)
