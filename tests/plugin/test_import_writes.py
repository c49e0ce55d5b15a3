"""A write that was recorded at import must be made again, by whichever import gets to it first."""

import pytest

CONFTEST = """
    import os, psycopg
    from dbharness import PG_CONFIG
    PG_CONFIG.configure(databases=["imported"], migrate="schema.sql")

    def seed(place):
        if os.environ.get("DROPPED") != place:
            with psycopg.connect("dbname=imported") as connection:
                connection.execute("INSERT INTO t VALUES (%s)", [place])

    seed("conftest")
"""
TEST = """
    import psycopg, pytest
    {}

    @pytest.mark.adbc_cassette
    def test_it():
        with psycopg.connect("dbname=imported") as connection:
            assert connection.execute("SELECT count(*) > 1 FROM t").fetchone() == (True,)
"""


@pytest.fixture
def app(project):
    project.uses("postgres").write("schema.sql", "CREATE TABLE t (v text);")
    project.write("conftest.py", CONFTEST)
    project.write("seeded.py", "from conftest import seed\nseed('module')")
    for name in "ab":
        project.write(f"test_{name}.py", TEST.format("import seeded"))
    return project


def test_a_dropped_write_fails_the_collection_until_it_is_recorded(app):
    app.record().assert_outcomes(passed=2)
    app.replay().assert_outcomes(passed=2)
    for place, owner, flags in ("module", "test_a.py", []), ("conftest", "conftest.py", ["-n1"]):
        result = app.replay(*flags, env={"DROPPED": place})
        assert result.ret != 0
        result.stdout.fnmatch_lines(
            [f"*The import of {owner} no longer makes a write*", f"*not sent*{place}*"]
        )

    app.write("test_a.py", "def test_without_a_database(): pass")
    app.replay("test_a.py").assert_outcomes(errors=1)
    app.record("test_a.py").assert_outcomes(passed=1)
    app.replay("test_a.py").assert_outcomes(passed=1)


def test_no_selection_of_tests_misses_a_write_that_is_still_there(app):
    app.write("deep/__init__.py", "")
    app.write("deep/conftest.py", "from conftest import seed\nseed('deep')")
    app.write("deep/test_c.py", TEST.format(""))
    app.record("test_b.py").assert_outcomes(passed=1)
    app.record("test_a.py", "deep").assert_outcomes(passed=2)
    app.replay().assert_outcomes(passed=3)
    app.replay("test_b.py", "test_a.py").assert_outcomes(passed=2)

    (app.path / "deep" / "conftest.py").unlink()
    app.replay("test_a.py").stdout.fnmatch_lines(["*conftest.py no longer makes a write*", "*not sent*deep*"])
