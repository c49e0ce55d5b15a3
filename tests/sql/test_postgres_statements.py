import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.sql.postgres.splitter import split
from dbharness.sql.postgres.statements import PostgresStatementKind, classify


@pytest.mark.parametrize(
    ("text", "kind", "name", "value"),
    [
        (" ; -- nothing", PostgresStatementKind.EMPTY, "", ""),
        ("/* a /* b */ c */ Begin Work;", PostgresStatementKind.BEGIN, "", ""),
        ("START TRANSACTION READ  ONLY,DEFERRABLE", PostgresStatementKind.BEGIN, "", "read only, deferrable"),
        ("BEGIN SOMEHOW", PostgresStatementKind.CONTROL, "", ""),
        ("COMMIT AND CHAIN", PostgresStatementKind.CONTROL, "", ""),
        ("ROLLBACK PREPARED 'x'", PostgresStatementKind.CONTROL, "", ""),
        ('ROLLBACK TO SAVEPOINT "A""b"', PostgresStatementKind.ROLLBACK_TO, 'A"b', ""),
        ("release Ab", PostgresStatementKind.RELEASE, "ab", ""),
        ("SET TIME ZONE 'UTC'", PostgresStatementKind.SET, "timezone", "'UTC'"),
        ("set session app.user_id=5", PostgresStatementKind.SET, "app.user_id", "5"),
        ("SET SESSION AUTHORIZATION ada", PostgresStatementKind.SET, "session_authorization", "ada"),
        ("SET search_path TO DEFAULT", PostgresStatementKind.RESET, "search_path", ""),
        ("SET LOCAL search_path = a", PostgresStatementKind.OTHER, "", ""),
        ("SET TRANSACTION READ ONLY", PostgresStatementKind.OTHER, "", ""),
        ("SELECT set_config('TimeZone', $1, false)", PostgresStatementKind.SET_CONFIG, "timezone", "$1"),
        ("SELECT set_config('TimeZone', $1, true)", PostgresStatementKind.OTHER, "", ""),
        ("UNLISTEN *", PostgresStatementKind.UNLISTEN, "", ""),
        ('DEALLOCATE "all"', PostgresStatementKind.DEALLOCATE, "all", ""),
        ("BEGIN; DELETE FROM a", PostgresStatementKind.BATCH, "", ""),
    ],
)
def test_kinds(text, kind, name, value):
    sql = classify(text)
    assert (sql.kind, sql.name, sql.value, sql.text) == (kind, name, value, text)


pieces = st.sampled_from(["a", "'x;''y'", r"E'\';'", r"'\'", '"q;"', "$$;$$", "$t$ $$; $t$", "b$c$", "$1"])


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.lists(pieces, min_size=1).map(" ".join)), st.sampled_from([";", "; --;\n", "/*;/*;*/;*/;"])
)
def test_only_a_bare_semicolon_splits(statements, separator):
    assert split(separator.join(statements)) == statements


@settings(derandomize=True, deadline=None, database=None)
@given(st.text("'\"$-/*;eE\\ \nbgin"))
def test_any_text_has_a_kind(text):
    assert classify(text).text == text
