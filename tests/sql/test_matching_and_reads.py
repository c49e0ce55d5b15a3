import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.cassette.effects import effect_of
from dbharness.cassette.model import Effect
from dbharness.sql.lexer import scan
from dbharness.sql.matching import tokens

DIALECTS = ("postgres", "mysql", "sqlite", "duckdb", "")
EVERY = " ".join(dialect or "other" for dialect in DIALECTS)


def each(cases):
    return [(dialect, *rest) for dialects, *rest in cases for dialect in dialects.split()]


SAME = [
    (EVERY, "SELECT a,b FROM t WHERE a=-1;", "select a, b\n  from t -- why\n where /* note */ a = -1"),
    (EVERY, "INSERT INTO t(a) VALUES(1) RETURNING a", "insert into t (a) values (1) returning a"),
    (
        EVERY,
        "SELECT CASE WHEN a THEN 1 END LIMIT 1 OFFSET 2",
        "select case when a then 1 end limit 1 offset 2",
    ),
    ("postgres duckdb", "SELECT /* a /* b */ c */ 1", "SELECT 1"),
    ("postgres", r"SELECT 'a\'  ,  COUNT(*)", r"SELECT 'a\', count(*)"),
    ("mysql", r"SELECT 'a\''  ,  1 # why", r"SELECT 'a\'', 1"),
]
DIFFERENT = [
    (EVERY, "SELECT 'a  b'", "SELECT 'a b'"),
    (EVERY, "SELECT '-- a'", "SELECT '-- b'"),
    (EVERY, 'SELECT "a  b"', 'SELECT "a b"'),
    (EVERY, "SELECT 'A'", "SELECT 'a'"),
    (EVERY, "SELECT * FROM Orders", "SELECT * FROM orders"),
    (EVERY, "SELECT /*+ INDEX(a) */ 1", "SELECT /*+ INDEX(b) */ 1"),
    (EVERY, "SELECT a < = b", "SELECT a <= b"),
    (EVERY, "SELECT x'1f'", "SELECT x '1f'"),
    (EVERY, "SELECT 1 /* open", "SELECT 1"),
    (EVERY, "SELECT 'a'\n'b'", "SELECT 'a' 'b'"),
    (EVERY, "SELECT a\u00a0b", "SELECT a b"),
    (EVERY, "SELECT 1e+5", "SELECT 1e + 5"),
    ("postgres duckdb other", r"SELECT E'a\'  b'", r"SELECT E'a\' b'"),
    ("postgres duckdb other", "SELECT $x$ a  $$ b $x$", "SELECT $x$ a $$ b $x$"),
    ("postgres other", "SELECT 5 # 1", "SELECT 5 # 2"),
    ("postgres other", "SELECT 1 -- a\r+ 1", "SELECT 1 -- a\r+ 2"),
    ("postgres", "SELECT a @ - b", "SELECT a @- b"),
    ("mysql other", r"SELECT 'a\'  b'", r"SELECT 'a\' b'"),
    ("mysql other", "SELECT 5--1", "SELECT 5--2"),
    ("mysql other", "SELECT 1 /*!50000 +1 */", "SELECT 1 /*!50000 +2 */"),
    ("mysql other", "SELECT 1 /*M! +1 */", "SELECT 1 /*M! +2 */"),
    ("mysql other", "SELECT 1 # it's\n, 'a  b'", "SELECT 1 # it's\n, 'a b'"),
    ("mysql sqlite other", "SELECT /* a /* b */ 1 /* */", "SELECT /* a /* b */ 2 /* */"),
    ("mysql sqlite duckdb other", "SELECT 1 AS Offset, t.Order", "SELECT 1 AS offset, t.order"),
    ("mysql sqlite duckdb other", "SELECT COUNT(*)", "SELECT count(*)"),
    ("mysql", "SELECT count (1)", "SELECT count(1)"),
    ("sqlite other", "SELECT [a  b]", "SELECT [a b]"),
    ("other", "SELECT '''a ' b  c'''", "SELECT '''a ' b c'''"),
    ("other", "SELECT 1 // a\n, 2", "SELECT 1 // a , 2"),
]
READS = [
    (EVERY, "SELECT count(*), coalesce(max(a), 0) FROM t WHERE a IN (1) AND EXISTS (SELECT 1);"),
    (EVERY, "WITH x(a) AS (SELECT 'update') SELECT row_number() OVER (ORDER BY a) FROM x AS y(b)"),
    (EVERY, "SELECT CAST(a AS VARCHAR(20)), replace(a, 'x', 'y') FROM t JOIN u USING (a)"),
    ("postgres", "SELECT pg_catalog.format_type(a, b), c::numeric(4) FROM t WHERE d = ANY (ARRAY[$1])"),
    ("mysql", "SHOW CREATE TABLE `t`"),
    ("sqlite", 'PRAGMA main.table_xinfo("t")'),
]
WRITES = [
    "",
    "SELECT nextval('s')",
    "SELECT s.nextval",
    "SELECT NEXT VALUE FOR s",
    "SELECT refund(1)",
    "SELECT `refund`(1)",
    "SELECT app.lower('a')",
    "SELECT * INTO u FROM t",
    "SELECT * FROM t FOR UPDATE",
    "SELECT * FROM t LOCK IN SHARE MODE",
    "SELECT @a := 1",
    "SELECT 1; DROP TABLE t",
    "SELECT 1 /*! , refund() */",
    "WITH x AS (DELETE FROM t RETURNING 1) SELECT 1",
    "EXPLAIN ANALYZE SELECT 1",
    "PRAGMA foreign_keys = ON",
]


@pytest.mark.parametrize(("dialect", "first", "second"), each(SAME))
def test_layout_comments_and_keyword_case_do_not_count(dialect, first, second):
    assert tokens(first, dialect) == tokens(second, dialect)


@pytest.mark.parametrize(("dialect", "first", "second"), each(DIFFERENT))
def test_everything_else_counts(dialect, first, second):
    assert tokens(first, dialect) != tokens(second, dialect)


@pytest.mark.parametrize(("dialect", "text"), each(READS))
def test_ordinary_queries_are_reads(dialect, text):
    assert effect_of(text, dialect) is Effect.READ


@pytest.mark.parametrize("text", WRITES)
def test_anything_in_doubt_is_a_write(text):
    assert {effect_of(text, dialect) for dialect in ("mysql", "")} == {Effect.WRITE}


def test_a_quoted_function_is_a_write():
    assert effect_of('SELECT "refund"(1)', "postgres") is Effect.WRITE


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.text("'\"`\\$-/*#![]ae1 \n\r(.;\udc80"), st.sampled_from(DIALECTS))
def test_only_layout_and_comments_are_left_out(text, dialect):
    end = 0
    for lexeme in scan(text, dialect):
        assert lexeme.text
        assert text.startswith(lexeme.text, lexeme.start)
        assert (
            text[end : lexeme.start].strip().startswith(("--", "/*", "#"))
            or not text[end : lexeme.start].strip()
        )
        end = lexeme.start + len(lexeme.text)
    assert effect_of(text, dialect) in (Effect.READ, Effect.WRITE)
    assert len(tokens(text, dialect)) <= len(text)


@pytest.mark.parametrize("piece", ["/*", "'", "$a$ $b", "\\'", "[", '"'])
def test_what_is_left_open_is_one_token_however_long(piece):
    assert len(tokens(f"SELECT {piece}" + " x" * 100_000, "")) <= 3
