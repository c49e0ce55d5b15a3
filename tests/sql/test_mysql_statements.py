import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.proxy.mysql import placeholders
from dbharness.sql.mysql import statements
from dbharness.sql.mysql.statements import MysqlStatementKind

WORDS = "SET SESSION GLOBAL TRANSACTION NAMES USE SELECT SAVEPOINT x @@x @y = , ; ( ) ' ` /* */ -- \\ \n"


@pytest.mark.parametrize(
    ("sql", "kind"),
    [
        ("begin work;", MysqlStatementKind.BEGIN),
        ("BEGIN NOT ATOMIC SELECT 1; END", MysqlStatementKind.PLAIN),
        ("/* pool */ rollback", MysqlStatementKind.ROLLBACK),
        ("ROLLBACK TO mine", MysqlStatementKind.PLAIN),
        ("ROLLBACK TO SAVEPOINT `s1402_x7`", MysqlStatementKind.SAVEPOINT),
        ("COMMIT AND CHAIN", MysqlStatementKind.PLAIN),
        ("set @@session.autocommit = OFF", MysqlStatementKind.AUTOCOMMIT),
        ("\n SELECT VERSION(),\n @@sql_mode", MysqlStatementKind.PROBE),
        ("SELECT VERSION() FROM t", MysqlStatementKind.PLAIN),
        ("SELECT @@global.sql_mode", MysqlStatementKind.PLAIN),
        ("SELECT @@last_insert_id", MysqlStatementKind.PLAIN),
        ("SET TRANSACTION READ ONLY", MysqlStatementKind.PLAIN),
        ("SET a = 1, GLOBAL b = 2", MysqlStatementKind.OPAQUE),
        ("SET @@global.b = 2", MysqlStatementKind.OPAQUE),
        ("CALL p()", MysqlStatementKind.OPAQUE),
    ],
)
def test_kinds(sql, kind):
    assert statements.classify(sql).kind is kind


@pytest.mark.parametrize(
    ("sql", "variables", "pure"),
    [
        ("/*!40101 SET NAMES 'latin1' */", (), True),
        ("SET SESSION a = 'x,y', @@local.B := REPLACE(@@b, 'p', 'q')", ("a", "b"), True),
        (
            "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
            ("transaction_isolation", "tx_isolation"),
            True,
        ),
        ("SET a = @saved", ("a",), False),
        ("SET a = (SELECT b FROM t)", ("a",), False),
        ("SET a = my_function()", ("a",), False),
        ("SET @user = 1, a = 2", ("a",), False),
        ("SET insert_id = 5", (), False),
    ],
)
def test_only_a_set_that_depends_on_no_data_is_pure(sql, variables, pure):
    statement = statements.classify(sql)
    assert (statement.kind, statement.variables, statement.pure) == (MysqlStatementKind.SET, variables, pure)


def test_a_script_is_split_only_if_it_steers_the_session():
    program = "CREATE DEFINER = a@b PROCEDURE p() BEGIN COMMIT; SET x = 1; END; SELECT 2"
    assert statements.split(f"USE a; SELECT ';'; {program}", True) == ["USE a", "SELECT ';'", program]
    for whole in (program, "SELECT 1; SELECT 2", "COMMIT;"):
        assert statements.split(whole, True) == [whole]


def test_bytes_are_shown_in_hex():
    assert statements.readable("SELECT 'é', _binary'\udcff\\0\\''", True) == "SELECT 'é', _binary X'ff0027'"


def test_only_a_connections_id_is_swapped():
    lines = [{"columns": ["id", "me", "thread_id"], "types": [["long"]] * 3}, ["7", "7", "7"]]
    sql = "SELECT id, connection_id() AS me, thread_id FROM posts"
    assert placeholders.swap_values(sql, lines, 7, "own")[1] == ["7", "own", "7"]


@settings(derandomize=True, deadline=None, max_examples=500, database=None)
@given(st.lists(st.sampled_from(WORDS.split(" ")), max_size=7).map(" ".join), st.booleans())
def test_any_text_has_a_kind_and_pieces(sql, escapes):
    pieces = statements.split(sql, escapes)
    assert pieces
    assert all(piece in sql and statements.classify(piece).kind in MysqlStatementKind for piece in pieces)
