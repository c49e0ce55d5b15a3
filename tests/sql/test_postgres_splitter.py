"""The Postgres lexer and splitter: against the manual's rules, against each other, and against a server."""

import random
import time

import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.sql.matching import tokens
from dbharness.sql.postgres import script
from dbharness.sql.postgres.lexer import scan
from dbharness.sql.postgres.splitter import split
from dbharness.sql.postgres.statements import PostgresStatementKind, classify

quick = settings(derandomize=True, deadline=None, database=None, max_examples=200)

FUNCTION = "CREATE OR REPLACE FUNCTION pg_temp.f() RETURNS int LANGUAGE sql"
LONG_TAG = "$" + "t" * 70 + "$"
# Each is one valid statement.
AWKWARD = [
    "SELECT 1 -- a; 'b\r+ 1",
    "SELECT 1 --+ a; 'b\n+ 1",
    "SELECT /* a; /* ' */ ; */ 1",
    "SELECT /*/ ; */ 2 */* ; */ 3",
    "SELECT /*! ; */ 1 +-- ;\n1",
    r"SELECT 'a;''b', E'\';', e'\\', ';'",
    "SELECT E'a' -- ;\n  '\\';'\r'\\';'",
    r"SELECT name'\', ';'",
    r"SELECT U&'\0041;', 1 AS U&" + '"a;""b"',
    "SELECT $$;$$, $a$ $$; $A$; $a$, $€$;$€$",
    f"SELECT {LONG_TAG};{LONG_TAG}",
    "SELECT 1 AS a$b$, 2 AS é$$",
    "SELECT begin atomic FROM (SELECT 1 AS begin) t",
    "SELECT CASE WHEN true THEN (1) END",
    f"{FUNCTION} BEGIN ATOMIC SELECT 1; END",
    f"{FUNCTION} BEGIN /* ; */ ATOMIC ; SELECT CASE WHEN true THEN CASE 1 WHEN 1 THEN 2 END END; -- ;\nEND",
    f"{FUNCTION} BEGIN ATOMIC SELECT 1 end; SELECT 2 case; SELECT t.end FROM (SELECT 1 AS end) t; END",
    f"{FUNCTION} RETURN CASE WHEN true THEN 1 END",
    f"{FUNCTION} AS 'SELECT 1; SELECT 2'",
    "create /* ; */ or replace procedure pg_temp.p() language sql begin atomic end",
    "CREATE OR REPLACE TEMP VIEW v AS SELECT begin atomic FROM (SELECT 1 AS begin) t",
    "CREATE OR REPLACE RULE r AS ON INSERT TO ruled DO ALSO (SELECT (1); NOTIFY a;)",
    "DO $$ BEGIN PERFORM 1; END $$",
]
AWKWARD_WITH_ESCAPES = [r"SELECT '\';', N'\';', '\\'", r'SELECT 1 AS "\", $$\$$', "SELECT 2"]
SEPARATORS = [";", ";\n", " ; ;", "; -- ;'\r", "/* ; */;"]

SOUP = st.lists(
    st.sampled_from([*"'\"\\$;()eEU&1.-+*/ \n\r", "--", "/*", "*/", "$a$", "E'", "''", "word", "é"]),
    max_size=25,
).map("".join)


def scripts(statements, count):
    """Yield texts that join a few of the statements, each with the statements that it joins."""
    chance = random.Random(1)
    for _ in range(count):
        chosen = chance.choices(statements, k=4)
        yield "".join(statement + chance.choice(SEPARATORS) for statement in chosen), chosen


def words(statements):
    return [[it.text for it in scan(text, comments=True) if it.kind != "comment"] for text in statements]


def test_the_proxy_and_migrations_find_the_statements_that_were_joined():
    for text, chosen in scripts(AWKWARD, 200):
        assert words(split(text)) == words(chosen)
        assert words(found.text for found in script.split(text)) == words(chosen)


@pytest.mark.parametrize(("statements", "escapes"), [(AWKWARD, False), (AWKWARD_WITH_ESCAPES, True)])
def test_a_server_runs_the_same_statements(live_postgres, statements, escapes):
    def results(cursor, text):
        cursor.execute(text)
        found = []
        while True:
            found.append((cursor.statusmessage, cursor.fetchall() if cursor.description else None))
            if not cursor.nextset():
                return found

    url = live_postgres.url_for(live_postgres.database or "postgres")
    with (
        psycopg.connect(url, prepare_threshold=None) as connection,
        connection.transaction(force_rollback=True),
    ):
        cursor = connection.cursor()
        cursor.execute("CREATE TEMP TABLE ruled (n int)")
        cursor.execute(f"SET standard_conforming_strings = {'off' if escapes else 'on'}")
        for text, _ in scripts(statements, 100):
            whole = [[result] for result in results(cursor, text)]
            for_proxy = split(text, backslash_escapes=escapes)
            for_migration = [found.text for found in script.split(text, lambda: escapes)]
            assert [results(cursor, part) for part in for_proxy] == whole, text
            assert [results(cursor, part) for part in for_migration] == whole, text


def test_the_end_of_a_body_is_not_a_commit():
    batch = classify(f"{FUNCTION} BEGIN ATOMIC SELECT 1; END; END")
    assert [part.kind for part in batch.parts] == [PostgresStatementKind.OTHER, PostgresStatementKind.COMMIT]


def test_a_statement_after_a_carriage_return_is_not_a_comment():
    assert classify("-- note\rINSERT INTO t VALUES (1)").verb == "insert"


@pytest.mark.parametrize("template", ["SELECT $€$a{}b$€$", "SELECT E'a'\n'\\'{}b'"])
def test_layout_inside_an_unusual_string_counts_in_a_match(template):
    assert tokens(template.format(" "), "postgres") != tokens(template.format("  "), "postgres")


def test_psql_commands_and_rows_are_not_sql():
    text = (
        "\ufeff\\echo it's\nCOPY t FROM /*+ a */ stdin;\n';\n\\.\nCOPY (SELECT 1 FROM stdin) TO stdout;\nEND"
    )
    assert [(found.text, found.line, found.data) for found in script.split(text)] == [
        ("\\echo it's", 1, None),
        ("COPY t FROM /*+ a */ stdin", 2, "';\n"),
        ("COPY (SELECT 1 FROM stdin) TO stdout", 5, None),
        ("END", 6, None),
    ]


@quick
@given(SOUP, st.booleans())
def test_a_coarse_scan_finds_the_same_semicolons_and_comments(text, escapes):
    def marks(coarse):
        depth, found = 0, []
        for lexeme in scan(text, backslash_escapes=escapes, comments=True, coarse=coarse):
            depth += {"(": 1, ")": -1}.get(lexeme.text, 0)
            if lexeme.text == ";" or lexeme.kind in ("comment", "unsure"):
                found.append((lexeme, depth))
        return found

    assert marks(coarse=True) == marks(coarse=False)


@quick
@given(SOUP)
def test_a_statement_does_not_split_again(text):
    assert all(len(split(statement)) == 1 for statement in split(text))


@pytest.mark.parametrize("piece", ["(", "(a ", "/* ", "$a", "E''\n", "''\n", "--\n", "+", "1e", "U&", ";"])
def test_splitting_takes_linear_time(piece):
    """A quadratic splitter would need minutes."""
    started = time.process_time()
    split("SELECT " + piece * 30_000 + ";")
    assert time.process_time() - started < 5
