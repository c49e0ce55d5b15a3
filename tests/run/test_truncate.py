"""`truncate()` in a test on cassette is a write like any other."""

import secrets

TEST = """
    import os, psycopg, pytest
    from dbharness import PG_CONFIG, TruncateResult

    @pytest.mark.adbc_cassette
    @pytest.mark.parametrize("change", ["kept", "added", "removed"])
    def test_it(postgres_url, change):
        with psycopg.connect(postgres_url, autocommit=True) as connection:
            if change in os.environ["TRUNCATING"]:
                assert PG_CONFIG.truncate(connection.info.dbname) == TruncateResult(True, ("t",))
            rows = connection.execute("SELECT * FROM t").fetchall()
        assert rows == ([(1,)] if change == "added" else [])
"""


def test_it_replays_with_its_result_and_one_that_comes_or_goes_is_a_miss(project):
    project.uses("postgres").write("schema.sql", "CREATE TABLE t AS SELECT 1")
    arguments = f"databases=['r{secrets.token_hex(4)}'], migrate='schema.sql'"
    project.write("conftest.py", f"from dbharness import PG_CONFIG\nPG_CONFIG.configure({arguments})")
    project.write("test_it.py", TEST)
    project.record(env={"TRUNCATING": "kept removed"}).assert_outcomes(passed=3)
    result = project.replay(env={"TRUNCATING": "kept added"})
    result.assert_outcomes(passed=1, failed=2)
    result.stdout.fnmatch_lines(["*[[]added[]] sent a statement that*", "*[[]removed[]] sent*without first*"])
