"""Templates, and `.sql` files as people save them."""

import codecs
import dataclasses
from concurrent.futures import ThreadPoolExecutor

import pytest

from dbharness.errors import MigrationError
from dbharness.families.migration import Migration
from tests.families.postgres.site import SCHEMA, Site, without_attver

TRICKY = r"""
/* a comment; /* nested; */ still; */ CREATE TABLE "semi;colon" (t text); -- and; this
CREATE FUNCTION f() RETURNS text LANGUAGE plpgsql AS $body$ BEGIN RETURN $$;$$; END $body$;
CREATE OR REPLACE FUNCTION g(n int) RETURNS text LANGUAGE sql BEGIN ATOMIC
    SELECT 1 AS end;
    SELECT CASE WHEN n > 0 THEN 'yes;' END;
END;
CREATE RULE twice AS ON UPDATE TO "semi;colon" DO ALSO (SELECT 1; SELECT 2);
CREATE INDEX CONCURRENTLY ON "semi;colon" (t);
\set ON_ERROR_STOP on
BEGIN;
INSERT INTO "semi;colon" VALUES (f()), (g(1)), (E'\';'), ('\'), ('100% é');
ALTER TABLE "semi;colon" OWNER TO "nobody here";
COMMIT;
COPY "semi;colon" FROM stdin;
it's; data
\.
SET standard_conforming_strings = off;
INSERT INTO "semi;colon" VALUES ('old\';')
"""


def test_a_template_is_built_once_and_again_when_its_key_changes(site):
    built = []

    def migrate(name):
        built.append(name)
        site.connect(name).execute(f"CREATE TABLE t AS SELECT {len(built)} n")  # The connection leaks.

    def run(admin, migration):
        return site.sql("TABLE t", admin.acquire(f"{site.name}_jw00", migration).name)

    migration = Migration(site.name, "one", str(site.path), call=migrate)
    admins = [site.admin() for _ in range(3)]
    with ThreadPoolExecutor(3) as workers:
        assert list(workers.map(run, admins, [migration] * 3)) == [[(1,)]] * 3
    for admin in admins:
        admin.close()
    assert run(admins[0], migration) == [(1,)]
    admins[0].close()
    assert run(admins[1], dataclasses.replace(migration, key="two")) == [(2,)]
    admins[1].close()
    assert len(site.databases()) == 1


@pytest.mark.parametrize(
    "saved",
    [codecs.BOM_UTF8 + TRICKY.replace("\n", "\r\n").encode(), TRICKY.encode("utf-16")],
    ids=["bom", "utf16"],
)
def test_statements_are_split_where_psql_would(site, saved):
    rows = site.sql('TABLE "semi;colon"', site.acquire(saved).name)
    assert [text for (text,) in rows] == [";", "yes;", "';", "\\", "100% é", "it's; data", "old';"]


@pytest.fixture(scope="module")
def original(live_postgres, tmp_path_factory):
    with Site(live_postgres, tmp_path_factory.mktemp("original")) as site:
        name = site.acquire(SCHEMA).name
        # A dump's empty search_path hides twice() from the check.
        site.sql("ALTER FUNCTION is_small SET search_path = public", name)
        yield site, name


@pytest.mark.parametrize("options", [["--create", "--clean"], ["--clean", "--inserts"]], ids=" ".join)
def test_plain_pg_dump_output_is_loaded(site, original, options):
    source, name = original
    before = source.dump(name)
    copy = site.acquire(source.pg_dump(name, *options), "SELECT FROM users").name
    loaded, dumped = (without_attver(dump).split("CREATE SCHEMA", 1)[1] for dump in (site.dump(copy), before))
    assert loaded == dumped
    assert source.dump(name) == before


def test_a_dump_from_a_server_with_other_roles_loads_without_privileges(plain_account, tmp_path):
    dump = """
        -- PostgreSQL database dump
        \\restrict abc
        SET transaction_timeout = 0;
        SET client_encoding = 'LATIN1';
        SELECT pg_catalog.set_config('search_path', '', false);
        \\connect -reuse-previous=on "dbname='pro duction'"
        CREATE TABLE public.t AS SELECT '€' n;
        ALTER DATABASE "pro duction" OWNER TO nobody_here;
        ALTER DATABASE "pro duction" SET work_mem TO '7MB';
        ALTER TABLE public.t OWNER TO pg_monitor;
        GRANT SELECT ON TABLE public.t TO nobody_here;
        \\unrestrict abc
    """
    with Site(plain_account, tmp_path) as site:
        name = site.acquire(dump).name
        assert site.sql("SELECT n, current_setting('work_mem') FROM t", name) == [("€", "7MB")]


@pytest.mark.parametrize(
    ("script", "line", "message"),
    [
        ("SELECT 1;\n\nSELECT 'é',\n  missing;", 4, 'column "missing" does not exist'),
        ("CREATE TABLE t (n int);\nCOPY t FROM stdin;\n1\nx\n\\.\n", 4, "invalid input syntax"),
        ("SELECT 1;\nSELECT $$ open;\nSELECT 2;", 2, "unterminated dollar-quoted"),
        ("SELECT 1;\nBEGIN;\nCREATE TABLE t ();", 2, "never committed"),
        ("\n\\i other.sql", 2, r"\\i is a command of psql"),
        ("\\c one\n\\c two", 2, "two databases, 'one' and 'two'"),
        ("ALTER /* x */ DATABASE someone_elses SET work_mem = '7MB'", 1, "a database other than"),
        ("CREATE TABLE t ();\nGRANT SELECT ON t TO nobody_here", 2, '"nobody_here" does not exist'),
    ],
)
def test_an_error_names_the_file_and_the_line_and_leaves_nothing(site, script, line, message):
    with pytest.raises(MigrationError, match=rf"1\.sql, line {line}: .*{message}"):
        site.acquire("", script)
    assert site.databases() == []


def test_the_up_part_of_a_tool_s_file_runs_in_a_transaction_as_far_as_it_can(site):
    database = site.acquire(
        """-- migrate:up
        CREATE TABLE t (n int);
        LOCK TABLE t;
        CREATE TEMP TABLE staged ON COMMIT DROP AS SELECT 1;
        INSERT INTO t TABLE staged;
        CREATE INDEX CONCURRENTLY ON t (n);
        INSERT INTO t VALUES (2)
        -- migrate:down
        DROP TABLE t;
        """,
        "-- +goose Up\nBEGIN; INSERT INTO t VALUES (0); ROLLBACK; INSERT INTO t VALUES (3);",
        "-- +goose Up\nINSERT INTO t VALUES (4);\n-- +goose Down\nDELETE FROM t;",
    )
    assert site.sql("TABLE t", database.name) == [(1,), (2,), (3,), (4,)]
