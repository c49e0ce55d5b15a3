"""Whatever a test did, a reset brings back a database whose dump is the baseline's."""

import random
from contextlib import closing, suppress

import psycopg
import pytest

from tests.families.postgres.site import SCHEMA, Site, without_attver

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
    "CREATE TABLE extra (id serial, user_id int REFERENCES users); INSERT INTO extra DEFAULT VALUES",
    "CREATE TABLE apart (id serial PRIMARY KEY, note text); CREATE VIEW over AS TABLE apart",
    "CREATE TABLE kin () INHERITS (audit)",
    "ALTER TABLE audit ADD CHECK (entry <> '') NOT VALID",
    "ALTER TABLE users RENAME CONSTRAINT users_score_check TO small",
    "ALTER TABLE eggs ALTER CONSTRAINT eggs_hen_fkey DEFERRABLE",
    "ALTER INDEX big_orders SET (fillfactor = 50)",
    "ALTER TRIGGER logged ON orders RENAME TO noted",
    "ALTER TYPE point2 RENAME ATTRIBUTE x TO z",
    "ALTER TYPE mood RENAME TO temper",
    "ALTER DOMAIN positive DROP CONSTRAINT positive_check",
    "CREATE OR REPLACE VIEW names AS SELECT name FROM users WHERE false",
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
    "DROP SCHEMA public CASCADE; CREATE SCHEMA public",
]
BEYOND_REPAIR = ["ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC"]


def _shop(server, path):
    with Site(server, path) as site:
        database = site.acquire(SCHEMA, "ALTER TABLE secrets FORCE ROW LEVEL SECURITY")
        yield site, database, site.dump(database.name)


@pytest.fixture(scope="module")
def shop(live_postgres, tmp_path_factory):
    yield from _shop(live_postgres, tmp_path_factory.mktemp("shop"))


@pytest.fixture(scope="module")
def plain_shop(plain_account, tmp_path_factory):
    yield from _shop(plain_account, tmp_path_factory.mktemp("shop"))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("account", ["shop", "plain_shop"])
def test_random_changes_are_undone(server_programs, request, account, seed):
    site, database, baseline = request.getfixturevalue(account)
    dice = random.Random(f"{account} {seed}")
    changes = WRITES + (SCHEMA_CHANGES + BEYOND_REPAIR if seed % 3 == 0 else [])
    for _ in range(3):
        with closing(site.connect(database.name)) as conn:
            for change in dice.sample(changes, dice.randint(1, 6)):
                # One change may rule out the next.
                with suppress(psycopg.DatabaseError):
                    conn.execute(change.replace("{db}", database.name))
                conn.rollback()
        assert database.reset() == []
    assert site.dump(database.name) == baseline


@pytest.mark.parametrize("change", WRITES + SCHEMA_CHANGES)
def test_each_change_is_undone_and_idle_connections_survive(shop, change):
    site, database, baseline = shop
    with closing(site.connect(database.name)) as conn:
        conn.execute(change.replace("{db}", database.name))
        assert database.reset() == []
        assert site.dump(database.name) == baseline
        # Where the server stamps columns, only a clone brings back a table of the template.
        if change in WRITES or change.startswith("CREATE") or without_attver(baseline) == baseline:
            assert conn.execute("SELECT 1").fetchone() == (1,)


@pytest.mark.parametrize("change", BEYOND_REPAIR)
def test_what_cannot_be_repaired_is_cloned_again(shop, change):
    site, database, baseline = shop
    site.sql(change, database.name)
    database.reset()
    assert site.dump(database.name) == baseline


RARE = """
CREATE EXTENSION citext; CREATE TABLE t (n int); CREATE INDEX i ON t ((n + 1));
CREATE OPERATOR FAMILY f USING btree; SELECT lo_from_bytea(5000, 'x');
CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w;
CREATE USER MAPPING FOR PUBLIC SERVER s OPTIONS (user 'a')
"""


@pytest.fixture(scope="module")
def rare_shop(live_postgres, tmp_path_factory):
    with Site(live_postgres, tmp_path_factory.mktemp("shop")) as site:
        database = site.acquire(RARE)
        yield site, database, site.dump(database.name)


@pytest.mark.parametrize(
    "change",
    [
        "ALTER USER MAPPING FOR PUBLIC SERVER s OPTIONS (SET user 'b')",
        "DROP USER MAPPING FOR PUBLIC SERVER s",
        "CREATE USER MAPPING FOR CURRENT_USER SERVER s",
        "CREATE SUBSCRIPTION \"a b\" CONNECTION 'host=/nowhere' PUBLICATION p WITH (connect = false)",
        "ALTER INDEX i ALTER 1 SET STATISTICS 500",
        "ALTER INDEX i DEPENDS ON EXTENSION citext",
        "ALTER EXTENSION citext ADD TABLE t",
        "ALTER OPERATOR FAMILY f USING btree ADD OPERATOR 1 < (int, int)",
        "ALTER OPERATOR FAMILY f USING btree ADD FUNCTION 1 btint4cmp(int, int)",
        "COMMENT ON LARGE OBJECT 5000 IS 'x'",
    ],
)
def test_changes_in_the_catalogs_corners_are_undone(rare_shop, change):
    site, database, baseline = rare_shop
    database.reset()
    site.sql(change, database.name)
    assert site.dump(database.name) != baseline
    database.reset()
    assert site.dump(database.name) == baseline


@pytest.mark.parametrize("account", ["live_postgres", "plain_account"])
def test_rows_that_are_older_than_a_not_valid_constraint_come_back_in_place(
    server_programs, request, tmp_path, account
):
    with Site(request.getfixturevalue(account), tmp_path) as site:
        database = site.acquire(
            "CREATE DOMAIN d AS int; CREATE TABLE known (n int PRIMARY KEY); CREATE TABLE t (n int, m d);"
            "CREATE TABLE kin () INHERITS (t); INSERT INTO t VALUES (-1, -1); INSERT INTO kin VALUES (-2);"
            "ALTER TABLE t ADD CONSTRAINT c CHECK (n > 0) NOT VALID; COMMENT ON CONSTRAINT c ON t IS 'new';"
            "ALTER TABLE t ADD FOREIGN KEY (n) REFERENCES known NOT VALID;"
            "ALTER DOMAIN d ADD CHECK (VALUE > 0) NOT VALID"
        )
        conn = site.connect(database.name)
        conn.execute("INSERT INTO known VALUES (3); INSERT INTO t VALUES (3)")
        database.checkpoint()
        baseline = site.dump(database.name)
        for change in ("DELETE FROM t", "UPDATE t SET m = 1 WHERE n = 3", "ALTER TABLE t DROP CONSTRAINT c"):
            database.reset()
            conn.execute(change)
            database.reset()
            assert site.dump(database.name) == baseline, change


def test_an_account_without_privileges_resets_in_place_too(plain_shop):
    site, database, baseline = plain_shop
    with closing(site.connect(database.name)) as conn:
        conn.execute("UPDATE users SET score = 9; UPDATE hens SET egg = NULL; UPDATE secrets SET n = 5")
        database.reset()
        assert conn.execute("SELECT egg FROM hens").fetchall() == [(1,)]
    assert site.dump(database.name) == baseline


def test_seed_rows_keep_their_order_and_dead_rows_do_not_pile_up(site):
    database = site.acquire(
        "CREATE TABLE t (n int PRIMARY KEY, pad text); CREATE TABLE blank (pad text);"
        "INSERT INTO t SELECT 30 - n, repeat('x', n * 7 % 90) FROM generate_series(1, 29) n"
    )
    conn = site.connect(database.name)
    for _ in range(140):
        conn.execute("UPDATE t SET pad = 'short' WHERE n % 3 = 0")
        conn.execute("BEGIN; INSERT INTO blank SELECT repeat('x', 999) FROM generate_series(1, 8); ROLLBACK")
        database.reset()
        assert [n for (n,) in conn.execute("SELECT n FROM t")] == list(range(29, 0, -1))
    pages = conn.execute("SELECT pg_relation_size('t') / 8192, pg_relation_size('blank') / 8192").fetchone()
    assert pages[0] <= 3
    assert pages[1] <= 70


def test_seed_rows_keep_their_order_beside_an_open_transaction(site):
    database = site.acquire(
        "CREATE TABLE t AS SELECT n, repeat('x', n * 7 % 90) pad FROM generate_series(1, 29) n"
    )
    conn = site.connect(database.name)
    site.connect(database.name).execute("BEGIN")
    for _ in range(30):
        conn.execute("UPDATE t SET pad = 'short' WHERE n % 3 = 0")
        assert database.reset() == []
        assert [n for (n,) in conn.execute("SELECT n FROM t")] == list(range(1, 30))


def test_dead_rows_that_a_reader_kept_go_when_it_has_ended(site):
    database = site.acquire("CREATE TABLE t AS SELECT 1 n")
    conn, reader = site.connect(database.name), site.connect(database.name, autocommit=False)
    reader.execute("TABLE t")
    conn.execute("UPDATE t SET n = 0; INSERT INTO t SELECT generate_series(2, 5000)")
    assert database.reset() == []
    reader.rollback()
    database.reset()
    assert conn.execute("SELECT n, pg_relation_size('t') FROM t").fetchall() == [(1, 8192)]


def test_a_large_seed_table_comes_back_with_the_tables_that_refer_to_it(site):
    database = site.acquire(
        "CREATE TABLE t AS SELECT n, md5(n::text) FROM generate_series(1, 3000) n;"
        "ALTER TABLE t ADD UNIQUE (n);"
        "CREATE TABLE child (n int REFERENCES t (n)); INSERT INTO child VALUES (7)"
    )
    baseline = site.dump(database.name)
    site.sql("UPDATE t SET md5 = '' WHERE n = 5", database.name)
    database.reset()
    assert site.dump(database.name) == baseline


def test_every_one_of_many_tables_is_watched_as_more_come_into_use(site):
    names = [f"t{n}" for n in range(120)]
    database = site.acquire("".join(f"CREATE TABLE {name} (n int);" for name in names))
    conn = site.connect(database.name)
    for used in (3, 49, 50, 53, 110, 120, 120):
        conn.execute("".join(f"INSERT INTO {name} VALUES (1);" for name in names[:used]))
        database.reset()
        assert conn.execute(" UNION ALL ".join(f"TABLE {name}" for name in names)).fetchall() == []


def test_a_stale_materialised_view_is_stale_again(site):
    database = site.acquire(
        "CREATE TABLE t (n int); CREATE MATERIALIZED VIEW v AS TABLE t; INSERT INTO t VALUES (1)"
    )
    site.sql("REFRESH MATERIALIZED VIEW v", database.name)
    database.reset()
    assert site.sql("TABLE v", database.name) == []


def test_nothing_of_the_harness_is_in_the_database(site):
    database = site.acquire("CREATE TABLE t (n int); INSERT INTO t VALUES (1)")
    conn = site.connect(database.name)
    conn.execute("UPDATE t SET n = 2")
    database.checkpoint()
    conn.execute("UPDATE t SET n = 3")
    database.reset()
    made = """
        SELECT relname FROM pg_class WHERE oid >= 16384
        UNION ALL SELECT proname FROM pg_proc WHERE oid >= 16384
        UNION ALL SELECT nspname FROM pg_namespace WHERE oid >= 16384 UNION ALL SELECT tgname FROM pg_trigger
    """
    assert conn.execute(made).fetchall() == [("t",)]
