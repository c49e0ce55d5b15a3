"""Generated ids and clock values, through real drivers and servers."""

import pytest

CONFTEST = """
    from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG

    PG_CONFIG.configure(databases=["volatile"], migrate="postgres.sql")
    MYSQL_CONFIG.configure(databases=["volatile"], migrate="mysql.sql")
    REDIS_CONFIG.configure()
"""
POSTGRES = """
    CREATE TABLE things (id uuid PRIMARY KEY, at timestamptz, due timestamptz, name text);
    CREATE TABLE owners (id uuid, at timestamptz, token uuid DEFAULT gen_random_uuid());
"""
MYSQL = "CREATE TABLE things (id BINARY(16), name CHAR(32), at DATETIME(6), coarse DATETIME);"
TESTS, CHANGES = 24, 9


@pytest.fixture
def app(suite):
    project = suite("volatile")
    project.write("conftest.py", CONFTEST)
    project.write("postgres.sql", POSTGRES)
    project.write("mysql.sql", MYSQL)
    project.ini(db_volatile="uuid timestamp")
    return project


def test_fresh_values_replay_and_changed_ones_miss(app):
    app.record("-n2", env={"TZ": "Asia/Tokyo"}).assert_outcomes(passed=TESTS)
    before = app.cassettes()

    app.replay(env={"TZ": "America/Denver"}).assert_outcomes(passed=TESTS)
    # MySQL rounds a new time up or down for a column of whole seconds, so its answer can really differ.
    app.run("--adbc-record=verify", "-k", "not threads and not test_mysql").assert_outcomes(passed=TESTS - 2)
    assert app.cassettes() == before

    changed = app.replay("-k", "changed", "--tb=short", env={"CHANGE": "1"})
    changed.assert_outcomes(failed=CHANGES)
    changed.stdout.fnmatch_lines([f"*{CHANGES} misses"])
    for reason in (
        "not seen to be generated",
        "recorded as a constant",
        "another distance",
        "paired with another",
    ):
        changed.stdout.fnmatch_lines([f"*value * {reason}*"])

    app.ini()
    strict = app.replay("-k", "test_psycopg or test_mysql or test_redis or test_adbc", "--tb=short")
    strict.assert_outcomes(failed=6)
    strict.stdout.fnmatch_lines(["*value *-*-* was generated in this run", "*set db_volatile = *uuid*"])


def test_the_marker_is_enough_also_for_a_shared_fixture(app):
    app.ini()
    app.write(
        "tests/test_volatile.py",
        """
        from uuid import uuid4
        import pytest, redis

        @pytest.fixture(scope="session")
        def key(redis_url):
            with redis.Redis.from_url(redis_url) as client:
                client.set("key", value := str(uuid4()))
            return value

        @pytest.mark.adbc_cassette
        def test_sets_it_up(key):
            assert key

        @pytest.mark.adbc_cassette(volatile="uuid")
        def test_reads_it(key, redis_url):
            with redis.Redis.from_url(redis_url) as client:
                assert client.get("key").decode() == key
        """,
    )
    app.record().assert_outcomes(passed=2)
    app.replay().assert_outcomes(passed=2)
