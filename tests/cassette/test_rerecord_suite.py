"""Record twice, through real drivers and servers."""

CONFTEST = """
    from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG

    PG_CONFIG.configure(databases=["again"], migrate="postgres.sql")
    MYSQL_CONFIG.configure(databases=["again"], migrate="mysql.sql")
    REDIS_CONFIG.configure()
"""
POSTGRES = """
    CREATE TABLE things (
        id uuid DEFAULT gen_random_uuid(),
        at timestamptz DEFAULT now(),
        due timestamptz DEFAULT now() + interval '{days} days'
    );
    CREATE TABLE seeds AS SELECT '7f1c2a9e-3b4d-4c5e-8f60-0123456789a{days}'::uuid AS id;
"""
MYSQL = "CREATE TABLE things (id CHAR(36), at DATETIME(6) DEFAULT NOW(6), coarse DATETIME DEFAULT NOW());"
TESTS = 12


def test_a_second_recording_writes_only_what_has_changed(suite):
    app = suite("rerecord")
    app.write("conftest.py", CONFTEST)
    app.write("postgres.sql", POSTGRES.format(days=7))
    app.write("mysql.sql", MYSQL)

    def written(*args, passed, **how):
        """The folders in which a recording touches a file."""
        root = app.path / "tests" / "cassettes"
        before = {name: (root / name).stat().st_mtime_ns for name in app.cassettes()}
        app.run(*args, **how).assert_outcomes(passed=passed)
        after = {name: (root / name).stat().st_mtime_ns for name in app.cassettes()}
        return {name.split("/")[-2].partition("-")[0] for name, _ in before.items() ^ after.items()}

    written("--adbc-record=all", "-n2", passed=TESTS)
    assert written("--adbc-record=all", passed=TESTS) == set()
    assert written("--adbc-record=all", "-n2", "-k", "shared", passed=3) == set()

    more = {"OWNERS": "4"}
    added = written("--adbc-record=once", "-k", "shared and 3", passed=1, env=more)
    assert added == {"test_shared_3"}
    app.replay(env=more).assert_outcomes(passed=TESTS + 1)

    app.write("postgres.sql", POSTGRES.format(days=8))
    changed = written("--adbc-record=all", "-k", "seed or asyncpg", passed=2)
    assert changed == {"test_seed", "test_asyncpg"}
