import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.sql.postgres.splitter import split
from dbharness.sql.postgres.statements import Kind, classify


@pytest.mark.parametrize(
    ("text", "kind", "name", "value"),
    [
        (" ; -- nothing", Kind.EMPTY, "", ""),
        ("/* a /* b */ c */ Begin Work;", Kind.BEGIN, "", ""),
        ("START TRANSACTION READ  ONLY,DEFERRABLE", Kind.BEGIN, "", "read only, deferrable"),
        ("BEGIN SOMEHOW", Kind.CONTROL, "", ""),
        ("COMMIT AND CHAIN", Kind.CONTROL, "", ""),
        ("ROLLBACK PREPARED 'x'", Kind.CONTROL, "", ""),
        ('ROLLBACK TO SAVEPOINT "A""b"', Kind.ROLLBACK_TO, 'A"b', ""),
        ("release Ab", Kind.RELEASE, "ab", ""),
        ("SET TIME ZONE 'UTC'", Kind.SET, "timezone", "'UTC'"),
        ("set session app.user_id=5", Kind.SET, "app.user_id", "5"),
        ("SET SESSION AUTHORIZATION ada", Kind.SET, "session_authorization", "ada"),
        ("SET search_path TO DEFAULT", Kind.RESET, "search_path", ""),
        ("SET LOCAL search_path = a", Kind.OTHER, "", ""),
        ("SET TRANSACTION READ ONLY", Kind.OTHER, "", ""),
        ("SELECT set_config('TimeZone', $1, false)", Kind.SET_CONFIG, "timezone", "$1"),
        ("SELECT set_config('TimeZone', $1, true)", Kind.OTHER, "", ""),
        ("UNLISTEN *", Kind.UNLISTEN, "", ""),
        ('DEALLOCATE "all"', Kind.DEALLOCATE, "all", ""),
        ("BEGIN; DELETE FROM a", Kind.BATCH, "", ""),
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
