"""With SUITE_CHANGED set, each test sends something other than it recorded. None looks at an answer."""

import contextlib
import datetime
import os

import pyarrow as pa
import pytest

pytestmark = pytest.mark.adbc_cassette

INSERT = "INSERT INTO items (id, name) VALUES ($1, $2)"
READ = "SELECT name FROM items WHERE id = 1"


def either(recorded, changed):
    return changed if os.environ.get("SUITE_CHANGED") else recorded


def numbers(count, odd_one=0, kind="int64"):
    return pa.table({"n": pa.array([*range(count), odd_one], kind)})


def swallowed(conn):
    with contextlib.suppress(Exception):
        conn.execute(either(READ, "SELECT 2"))


def in_order(conn, *steps):
    for step in steps:
        conn.execute(step) if isinstance(step, str) else step()


def with_option(conn, size):
    conn.execute(READ, adbc_stmt_kwargs={"adbc.postgresql.batch_size_hint_bytes": size})


def in_schema(conn, name):
    with conn.adbc_clone() as own:
        own.adbc_current_db_schema = name
        own.execute("SELECT 1")


MEANINGFUL = {
    "literal": lambda c: c.execute(either("SELECT 'a'", "SELECT 'A'")),
    "clause": lambda c: c.execute(READ + either("", " FOR UPDATE")),
    "parameter": lambda c: c.execute(INSERT, (7, either("a", "b"))),
    "parameter_type": lambda c: c.execute("SELECT $1", (either(1, 1.0),)),
    "parameter_bool": lambda c: c.execute("SELECT $1", (either(1, True),)),
    "parameter_date": lambda c: c.execute("SELECT $1", (either(datetime.date(2024, 1, 1), "2024-01-01"),)),
    "batch_row": lambda c: c.cursor().executemany(INSERT, [(7, "a"), (8, either("b", "c"))]),
    "big_batch_row": lambda c: c.cursor().executemany(
        INSERT, [(n, "a") for n in (*range(9, 1100), either(7, 8))]
    ),
    "ingested_row": lambda c: c.cursor().adbc_ingest("t", numbers(3, either(0, 1)), temporary=True),
    "big_ingested_row": lambda c: c.cursor().adbc_ingest("t", numbers(70_000, either(0, 1)), temporary=True),
    "ingested_type": lambda c: c.cursor().adbc_ingest(
        "t", numbers(3, 0, either("int64", "int32")), temporary=True
    ),
    "ingest_mode": lambda c: c.cursor().adbc_ingest(
        "t", numbers(3), either("create", "replace"), temporary=True
    ),
    "script": lambda c: c.cursor().executescript(either("DELETE FROM parts", "DELETE FROM items")),
    "dropped_write": lambda c: in_order(c, *either(["DELETE FROM parts"], []), c.commit),
    "dropped_last_write": lambda c: in_order(c, READ, *either(["DELETE FROM parts"], [])),
    "repeated_write": lambda c: in_order(c, *["DELETE FROM parts"] * either(1, 2)),
    "rollback_for_commit": lambda c: in_order(c, "DELETE FROM parts", either(c.commit, c.rollback)),
    "commit_for_rollback": lambda c: in_order(c, "DELETE FROM parts", either(c.rollback, c.commit)),
    "read_before_write": lambda c: in_order(c, *["DELETE FROM items", READ][:: either(1, -1)]),
    "read_after_rollback": lambda c: in_order(c, "DELETE FROM items", *[READ, c.rollback][:: either(1, -1)]),
    "swallowed_miss": swallowed,
    "metadata_filter": lambda c: c.adbc_get_table_schema(either("items", "parts")),
    "statement_option": lambda c: with_option(c, either("1000", "2000")),
    "current_schema": lambda c: in_schema(c, either("public", "pg_catalog")),
}
HARMLESS = {
    "layout": lambda c: c.execute(either(READ, "select name\n  from items -- why\n where id=1")),
    "list_for_tuple": lambda c: c.execute(INSERT, either((7, "a"), [7, "a"])),
    "chunks": lambda c: c.cursor().adbc_ingest(
        "t", numbers(70_000).to_reader(either(999, 4096)), temporary=True
    ),
    "dropped_read": lambda c: in_order(c, *either([READ], []), "SELECT 1"),
    "idle_rollback": lambda c: in_order(c, *either([], [c.rollback, c.commit]), READ),
}


@pytest.mark.parametrize("change", MEANINGFUL)
def test_meaningful(adbc_pool, change):
    with adbc_pool.connect() as conn:
        MEANINGFUL[change](conn)


@pytest.mark.parametrize("change", HARMLESS)
def test_harmless(adbc_pool, change):
    with adbc_pool.connect() as conn:
        HARMLESS[change](conn)
