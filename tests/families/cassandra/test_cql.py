import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.families.cassandra import cql

quick = settings(derandomize=True, max_examples=100, deadline=None)
PIECES = st.lists(
    st.sampled_from(["shop", ".", " ", "FROM ", "USE ", ";", "'", '"', "$$", "--", "/*", "*/", "\n"])
)


def renamed(text):
    return cql.rename(text, lambda name: "new" if name == "shop" else name)


@pytest.mark.parametrize(
    "template",
    [
        "USE {}",
        "SELECT shop.street, {}.f(shop) FROM {} . shop WHERE shop = 'FROM shop.t' -- USE shop",
        "CREATE KEYSPACE IF NOT EXISTS {} WITH replication = $$USE shop$$",
        "DROP TABLE IF EXISTS {}.shop",
        "CREATE INDEX IF NOT EXISTS shop ON {}.t (shop)",
        "BEGIN BATCH INSERT INTO {}.t (shop) VALUES (1); UPDATE /* x */ {}.t SET shop.a = 1; APPLY BATCH",
        'TRUNCATE {}.t; TRUNCATE "Shop".t; TRUNCATE shop',
    ],
)
@pytest.mark.parametrize("spelling", ["shop", "SHOP", '"shop"'])
def test_only_keyspaces_are_renamed(template, spelling):
    assert renamed(template.replace("{}", spelling)) == template.replace("{}", '"new"')


@quick
@given(PIECES.map("".join))
def test_an_unchanged_name_leaves_any_text_as_it_is(text):
    assert cql.rename(text, str) == text


@quick
@given(st.lists(PIECES.map("".join), max_size=4))
def test_no_string_is_split_or_renamed(values):
    statements = ["INSERT INTO t (a) VALUES ('{}')".format(value.replace("'", "''")) for value in values]
    script = ";\n".join(statements)
    assert [statement for _, statement in cql.split(script)] == statements
    assert renamed(script) == script


def test_a_batch_is_one_statement():
    batch = "BEGIN BATCH\nINSERT INTO t (a) VALUES (1);\nAPPLY BATCH"
    assert cql.split(f";\n{batch}; USE a; // end") == [(2, batch), (4, "USE a")]
