"""The places where a statement names a database."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.sql.mysql import database_names as mysql
from dbharness.sql.postgres import database_names as postgres
from dbharness.sql.postgres.statements import quote_name

LOOK_UP = "SELECT 1 FROM pg_database d WHERE "
END = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE "
POSTGRES = {
    'DROP DATABASE IF EXISTS "Shop" WITH (FORCE)': "drop Shop",
    "drop /* x */ database/*+ y */SHOP;": "drop shop",
    "CREATE DATABASE a OWNER shop TEMPLATE = 'shop'": "create a, copy shop",
    "CREATE DATABASE template WITH TEMPLATE shop": "create template, copy shop",
    "SELECT ';'; ALTER DATABASE a RENAME TO b": "drop a, create b",
    "ALTER DATABASE shop OWNER TO shop": "change shop",
    "GRANT ALL ON DATABASE a, b TO c, d": "change a, change b",
    "ALTER ROLE x IN DATABASE shop SET work_mem = 1": "change shop",
    "REINDEX (VERBOSE) DATABASE CONCURRENTLY shop": "change shop",
    'DROP DATABASE U&"a"': 'unreadable U&"a"',
    LOOK_UP + "datname='shop' AND x = 'y'": "look up shop",
    LOOK_UP + "$2::text = d.datname": "look up $2",
    LOOK_UP + "lower(datname) = lower($$shop$$)": "look up shop",
    LOOK_UP + "datname::text NOT IN ('a', $1)": "look up a, look up $1",
    LOOK_UP + "datname = ANY(ARRAY['a'])": "look up a",
    LOOK_UP + "datname = 'a' || 'b'": "",
    END + "usename = 'shop' AND datname = $1": "change $1",
    END + "datname ~ 'shop'": "unsure shop",
    END + "datname = concat('shop', $1)": "unsure shop, unsure $1",
    "SELECT pg_database_size('a'), has_database_privilege('u', 'b', 'create')": "look up a, look up b",
    "SELECT shop.orders.id FROM shop.sales.orders": "qualify shop",
    "DO 'DROP DATABASE shop'": "unsure 'DROP DATABASE shop'",
    "SELECT 'a\\''; DROP DATABASE shop; --'": "unsure shop",
    "INSERT INTO notes VALUES ('DROP DATABASE shop') -- DROP DATABASE shop": "",
    "GRANT SELECT ON database TO shop": "",
    "SELECT datname FROM mine WHERE datname = 'shop'": "",
}
MYSQL = {
    "DROP SCHEMA IF EXISTS `a``b`": "drop a`b",
    "/*!40000 DROP DATABASE shop */; CREATE DATABASE /*!32312 IF NOT EXISTS*/ shop": (
        "drop shop, create if missing shop"
    ),
    'CREATE DATABASE "shop"': "create shop",
    "ALTER DATABASE shop COLLATE x": "change shop",
    "ALTER DATABASE CHARACTER SET utf8mb4": "",
    "SHOW DATABASES LIKE 'my\\_shop'": "look up my_shop",
    "SHOW SCHEMAS WHERE `Database` <> 'shop'": "look up shop",
    "SELECT 1 FROM SCHEMATA WHERE SCHEMA_NAME = ?": "look up ?",
    "SELECT 1 FROM tables t WHERE t.table_schema IN ('a', DATABASE()) AND table_name = 'b'": "qualify a",
    "SELECT 1 FROM tenants WHERE schema_name = 'shop'": "",
    "INSERT INTO notes VALUES ('DROP DATABASE shop')": "",
}


def shown(mentions):
    return ", ".join(f"{each.use} {each.name or each.lexeme.text}" for each in mentions)


@pytest.mark.parametrize("text", POSTGRES)
def test_postgres(text):
    assert shown(postgres.mentions(text)) == POSTGRES[text]


@pytest.mark.parametrize("text", MYSQL)
def test_mysql(text):
    assert shown(mysql.mentions(text)) == MYSQL[text]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.text("ab \"';-/*$", min_size=1, max_size=12), st.sampled_from([" ", "\n", "/**/", "--;\n"]))
def test_any_quoted_name_is_found(name, gap):
    text = gap.join(["SELECT 1;", "DROP", "DATABASE", quote_name(name)])
    assert [each.name for each in postgres.mentions(text)] == [name]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.sampled_from([*POSTGRES, *MYSQL]), st.integers(0, 90), st.integers(0, 5))
def test_a_damaged_statement_gives_only_places_in_its_text(text, start, length):
    for damaged in text[:start], text[:start] + text[start + length :]:
        for each in (*postgres.mentions(damaged), *mysql.mentions(damaged)):
            assert damaged[each.lexeme.start : each.lexeme.end] == each.lexeme.text
