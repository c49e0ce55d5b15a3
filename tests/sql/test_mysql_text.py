"""Splitting scripts, and moving qualified names."""

import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dbharness
from dbharness.sql.mysql.lexer import tokens
from dbharness.sql.mysql.qualifiers import requalify
from dbharness.sql.mysql.script import statements

PIECES = [
    "a",
    " b",
    " 1--1",
    "';'",
    "'\\';'",
    "'a'';'",
    '";"',
    " `;``` ",
    "/*;'*/",
    " -- ;'\n",
    "#;'\n",
    "\n",
]
SOUP = st.lists(st.sampled_from([*"'\"`\\;/*-#!.(), \n@", "shop", "DELIMITER ", "FROM ", "*/"])).map("".join)
quick = settings(derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;;\n\n b ;\n-- end", [("a", 1), ("b", 3)]),
        ("/* one\ntwo */ a; # x\n--no space\nb", [("a", 2), ("b", 4)]),
        ("delimiter ;;\na;b;;\nDELIMITER ;\nc;", [("a;b", 2), ("c", 4)]),
        ("DELIMITER $$ \nEND$$\nDELIMITER '//'\nEND//", [("END", 2), ("END", 4)]),
        ("CREATE TABLE t (\ndelimiter INT);", [("CREATE TABLE t (\ndelimiter INT)", 1)]),
        ("/*M!999999\\- enable the sandbox mode */ \n/*!40101 SET a=';' */;", [("/*!40101 SET a=';' */", 2)]),
        ("USE `a b`\nb;", [("USE `a b`", 1), ("b", 2)]),
        ("a; /* open; b", [("a", 1), ("/* open; b", 1)]),
    ],
)
def test_statements(text, expected):
    assert [(found.sql, found.line) for found in statements(text)] == expected


def test_a_backslash_without_its_meaning():
    assert [found.sql for found in statements(r"a '\'; b", lambda: False)] == [r"a '\'", "b"]


@quick
@given(st.lists(st.lists(st.sampled_from(PIECES)).map(" ".join)), st.sampled_from([";", "$$", "//", ";;"]))
def test_joined_statements_come_apart_again(bodies, delimiter):
    wanted = [f"SELECT {body} x" for body in bodies]
    text = f"DELIMITER {delimiter}\n" + f"{delimiter}\n".join(wanted)
    assert [found.sql for found in statements(text)] == wanted


@quick
@given(SOUP)
def test_any_text_is_cut_into_parts_of_itself(text):
    assert all(text.startswith(found.sql, found.start) for found in statements(text))
    assert all(text.startswith(token.text, token.start) for token in tokens(text))
    assert requalify(text, ["shop"], "X").replace("`X`", "shop").replace("`", "").replace('"', "") == (
        text.replace("`", "").replace('"', "")
    )


@pytest.mark.parametrize(
    "template",
    [
        "INSERT INTO {}.t VALUES ('shop.t', @shop.t) -- shop.t",
        "SELECT {}.t.a, {}.f(1), other.shop.a, workshop.a FROM {} . t",
        "/*!50001 CREATE VIEW {}.v AS SELECT 1 */",
        "SELECT shop.id FROM {}.shop WHERE f(shop.id) ORDER BY shop.id",
        "SELECT 1 FROM a shop JOIN {}.b ON shop.id = b.id, {}.c, ({}.d, {}.e)",
        "UPDATE {}.a, {}.shop SET shop.n = (SELECT shop.n FROM {}.b)",
        "DELETE {}.a FROM {}.a, shop WHERE shop.n",
        "BEGIN SET @a = 1; DELETE FROM {}.shop WHERE shop.n; TRUNCATE {}.b; END",
        "ALTER TABLE shop ADD FOREIGN KEY (a) REFERENCES {}.b (id) ON DELETE SET NULL, RENAME TO {}.c",
        "SELECT NEXTVAL({}.s), NEXT VALUE FOR {}.s FROM shop",
        "CREATE TRIGGER {}.t BEFORE DELETE ON {}.shop FOR EACH ROW DO 1",
        "CREATE TRIGGER t BEFORE INSERT ON {}.a FOR EACH ROW SET NEW.shop = 1",
        "INSERT INTO shop VALUES (1) ON DUPLICATE KEY UPDATE n = shop.n",
        "SELECT EXTRACT(YEAR FROM shop.made), TRIM('x' FROM (SELECT shop.a FROM {}.b)) FROM shop",
        "DELETE shop.* FROM shop JOIN {}.b",
        "GRANT ALL ON {}.* TO a",
        "SHOW FULL TABLES FROM {} LIKE 'shop'",
        "SHOW COLUMNS FROM shop",
        "DO 1; USE {}; SELECT 1 FROM shop USE INDEX (shop)",
        "SHOW FULL COLUMNS FROM shop FROM {}",
        "SHOW INDEX FROM orders IN {}",
        "SHOW CREATE DATABASE {}",
        "ALTER DATABASE {} CHARACTER SET utf8mb4",
        "DROP SCHEMA IF EXISTS {}",
        "SELECT 1 FROM shop USE INDEX FOR ORDER BY (i), {}.orders",
        "SELECT 1 FROM a JOIN shop USE INDEX FOR ORDER BY (i) ON shop.id STRAIGHT_JOIN ({}.orders)",
        "SELECT STRAIGHT_JOIN shop.id FROM shop, JSON_TABLE(CONCAT('[', shop.id, ']'))",
        "SELECT 1 FROM shop JOIN a JOIN {}.b ON a.n ON shop.id = a.id",
        "SELECT NEXT VALUE FOR s, shop.id FROM shop",
        "INSERT INTO shop (shop.id) VALUES (5)",
        "CREATE TABLE shop (LIKE {}.a)",
        "SET @note = 'Update your account at shop.example.com', @sql = 'UPDATE {}.a SET n = 1'",
        "SELECT 'DELETE FROM shop.a'",
        "SELECT 'DELETE FROM {}.a' INTO @sql",
        "PREPARE s FROM 'DELETE FROM {}.a'",
    ],
)
def test_only_database_qualifiers_move(template):
    assert requalify(template.replace("{}", "shop"), ["shop"], "new") == template.replace("{}", "`new`")


def test_no_pattern_counts_on_a_possessive_group_that_fails():
    """Before Python 3.11.5, as in Debian 12, a failed repeat keeps what it took."""
    sources = Path(dbharness.__file__).parent.rglob("*.py")
    lines = [line for path in sources for line in path.read_text("utf-8").splitlines()]
    possessive = [line for line in lines if re.search(r"\)[*+?]\+", line)]
    assert possessive
    assert [line for line in possessive if re.search(r"[^|]\)[*+?]\+", line)] == []
