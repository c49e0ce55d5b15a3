"""Scrubbing, through real drivers and servers."""

CONFTEST = """
    import pytest
    from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG

    PG_CONFIG.configure(databases=["secrets"], migrate="postgres.sql")
    MYSQL_CONFIG.configure(databases=["secrets"], migrate="mysql.sql")
    REDIS_CONFIG.configure()

    @pytest.fixture(scope="session")
    def adbc_scrubber():
        def scrub(params, driver_name):
            if not isinstance(params, dict):
                return params
            return {name: "REDACTED" if name.endswith("_key") else value for name, value in params.items()}

        return scrub
"""
POSTGRES = """
    CREATE TABLE accounts (name text, token text UNIQUE, api_key text);
    CREATE TABLE vaults (token text);
    CREATE TABLE notes (body text);
    CREATE TABLE people (email text, pin integer);
    INSERT INTO people VALUES ('ann@seeded.example', 73519846);
"""
MYSQL = """
    CREATE TABLE accounts (name TEXT, token TEXT, api_key TEXT, email CHAR(40) DEFAULT 'bob@seeded.example');
"""
TESTS = 16


def test_scrubbed_values_are_nowhere_and_replay_still_matches(suite, live_postgres):
    app = suite("secrets")
    app.write("conftest.py", CONFTEST)
    app.write("postgres.sql", POSTGRES)
    app.write("mysql.sql", MYSQL)
    app.ini(
        adbc_scrub_keys="token",
        adbc_scrub_result_keys="\n  email\n  postgres: pin",
        adbc_auto_patch="adbc_driver_sqlite.dbapi",
    )
    live = {"SALT": "s4ltv4lue", "LIVE": "1", "PASSWORD": live_postgres.password}

    app.record(env=live).assert_outcomes(passed=TESTS)

    for name, content in app.cassettes().items():
        for secret in (b"s4ltv4lue", b"seeded.example", b"73519846", f":{live_postgres.password}@".encode()):
            for spelled in (secret, secret.hex().encode(), secret.hex().upper().encode()):
                assert spelled not in content, name
    app.replay(env={"SALT": "s4ltv4lue"}).assert_outcomes(passed=TESTS)
    app.replay(env={"SALT": "another"}).assert_outcomes(passed=TESTS)
    app.run("--adbc-record=verify", env=live).assert_outcomes(passed=TESTS)
