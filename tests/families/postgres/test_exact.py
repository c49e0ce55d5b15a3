"""Whatever a test did, a reset brings back a database whose dump is the baseline's."""

import random
from contextlib import closing, suppress

import psycopg
import pytest

from tests.families.postgres.site import SCHEMA, Site

ODD = '"Other side"."50% ""odd""; {é}"'
WRITES = [
    "INSERT INTO users (name) VALUES (md5(random()::text))",
    "INSERT INTO users (name) SELECT md5(random()::text) FROM generate_series(1, 900)",
    "UPDATE users SET score = score + 1 WHERE id = 2",
    "UPDATE users SET name = name",
    "DELETE FROM users WHERE id = 1",
    "TRUNCATE users RESTART IDENTITY CASCADE",
    "INSERT INTO orders (amount) VALUES (7)",
    "UPDATE orders SET amount = 0 WHERE id % 7 = 0",
    "DELETE FROM orders WHERE id = 300",
    "BEGIN; INSERT INTO orders (amount) VALUES (1); ROLLBACK",
    "ALTER TABLE orders DISABLE TRIGGER logged; DELETE FROM orders; ALTER TABLE orders ENABLE TRIGGER logged",
    "DELETE FROM audit",
    "UPDATE hens SET egg = NULL; DELETE FROM eggs",
    "INSERT INTO hens SELECT max(id) + 1, min(egg) FROM hens",
    "INSERT INTO events (year) VALUES (1), (3000)",
    "UPDATE events SET year = year + 100",
    "DELETE FROM animals",
    "INSERT INTO animals VALUES ('cat')",
    f"""UPDATE {ODD} SET "a b" = 'y'""",
    f"INSERT INTO {ODD} DEFAULT VALUES",
    "INSERT INTO scratch DEFAULT VALUES",
    "SELECT nextval('scratch_id_seq')",
    "DELETE FROM nothing",
    "UPDATE undeletable SET n = 2",
    "UPDATE secrets SET n = n + 1 WHERE n > 0",
    "SELECT nextval('tickets')",
    "SELECT nextval('cached')",
    "SELECT nextval('users_id_seq')",
    "SELECT setval('tickets', 500, false)",
    "ALTER SEQUENCE tickets RESTART 7",
    "REFRESH MATERIALIZED VIEW total",
    "REFRESH MATERIALIZED VIEW total WITH NO DATA",
    "REFRESH MATERIALIZED VIEW later",
    "SELECT lo_put(4242, 0, 'x')",
    "SELECT lo_unlink(4242)",
    "SELECT lo_create(0)",
    "VACUUM FULL orders",
    "CREATE TEMP TABLE mine (id serial PRIMARY KEY); COMMENT ON TABLE mine IS 'x'",
]
SCHEMA_CHANGES = [
    "CREATE TABLE extra (id serial PRIMARY KEY, user_id int REFERENCES users); INSERT INTO extra DEFAULT VALUES",
    "CREATE TABLE brief (n int); DROP TABLE brief",
    "CREATE SCHEMA more; CREATE TYPE more.kind AS ENUM ('a'); CREATE TABLE more.t (k more.kind)",
    "CREATE EXTENSION pg_trgm",
    "CREATE INDEX ON users (score)",
    "DROP INDEX big_orders",
    "DROP TABLE orders CASCADE",
    "DROP TABLE users CASCADE",
    "DROP TABLE old_events",
    "DROP TABLE dogs",
    "DROP VIEW names",
    "ALTER TABLE users ADD extra int DEFAULT 3",
    "ALTER TABLE users RENAME photo TO picture",
    "ALTER TABLE users ALTER feeling SET DEFAULT 'sad'",
    "ALTER TABLE users ALTER facts SET STATISTICS 5",
    "ALTER TABLE audit ALTER entry SET NOT NULL",
    "ALTER TABLE hens RENAME TO chickens",
    "ALTER TABLE eggs DROP CONSTRAINT eggs_hen_fkey; INSERT INTO eggs VALUES (9, 9)",
    "ALTER TABLE orders DISABLE TRIGGER logged",
    "ALTER TABLE secrets DISABLE ROW LEVEL SECURITY",
    "ALTER POLICY visible ON secrets USING (true)",
    "ALTER TYPE mood ADD VALUE 'glad'",
    "ALTER DOMAIN positive SET DEFAULT 2",
    "ALTER SEQUENCE tickets INCREMENT 5",
    "ALTER SEQUENCE users_id_seq OWNED BY NONE",
    "CREATE OR REPLACE FUNCTION twice(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 0'",
    "CREATE OPERATOR === (LEFTARG = int, RIGHTARG = int, FUNCTION = int4eq)",
    "COMMENT ON TABLE users IS 'new'",
    "COMMENT ON COLUMN users.name IS NULL",
    "COMMENT ON SCHEMA public IS 'mine'",
    "GRANT SELECT (entry) ON audit TO PUBLIC",
    "REVOKE SELECT ON names FROM PUBLIC",
    "ALTER DATABASE {db} SET work_mem = '6MB'",
    "ALTER DATABASE {db} RESET ALL",
    "ALTER DATABASE {db} CONNECTION LIMIT 50",
    "COMMENT ON DATABASE {db} IS 'mine'",
]
BEYOND_REPAIR = [
    "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC",
    "DROP SCHEMA public CASCADE; CREATE SCHEMA public",
]


@pytest.fixture(scope="module", params=["superuser", "plain"])
def shop(request, live_postgres, plain_account, tmp_path_factory):
    server = live_postgres if request.param == "superuser" else plain_account
    with Site(server, tmp_path_factory.mktemp("shop")) as site:
        database = site.acquire(SCHEMA, "ALTER TABLE secrets FORCE ROW LEVEL SECURITY")
        yield site, database, site.dump(database.name)


@pytest.mark.parametrize("seed", range(12))
def test_random_changes_are_undone(shop, seed):
    site, database, baseline = shop
    dice = random.Random(seed)
    for _ in range(3):
        with closing(site.connect(database.name)) as conn:
            for change in dice.sample(
                WRITES + (SCHEMA_CHANGES + BEYOND_REPAIR if seed % 3 == 0 else []), dice.randint(1, 6)
            ):
                # One change may rule out the next.
                with suppress(psycopg.ProgrammingError, psycopg.IntegrityError):
                    conn.execute(change.replace("{db}", database.name))
                conn.rollback()
        assert database.reset() == []
    assert site.dump(database.name) == baseline


@pytest.mark.parametrize("change", WRITES + SCHEMA_CHANGES)
def test_each_change_is_undone_in_place(shop, change):
    site, database, baseline = shop
    database.reset()
    database.reset()
    with closing(site.connect(database.name)) as conn:
        conn.execute(change.replace("{db}", database.name))
        assert database.reset() == []
        assert site.dump(database.name) == baseline
        assert conn.execute("SELECT 1").fetchone() == (1,)
