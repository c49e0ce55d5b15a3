"""Each test makes one change to the application when SUITE_CHANGED is set. Only its cassette can notice."""

import contextlib
import os

import pymysql
import pytest
from pymysql.constants import CLIENT

HARMLESS = ["nothing", "layout", "dropped_read"]
HARMFUL = """literal parameter clause batch_row dropped_write rollback_for_commit read_before_write
swallowed_miss dropped_commit autocommit setting dropped_setting found_rows database read_only binary file"""


def application(change, path):
    flags = CLIENT.FOUND_ROWS if change == "found_rows" else 0
    database, autocommit = "annex" if change == "database" else "library", change == "autocommit"
    with pymysql.connect(
        database=database, autocommit=autocommit, client_flag=flags, local_infile=True
    ) as db:
        cursor = db.cursor()
        if change != "dropped_setting":
            cursor.execute("SET time_zone = %s", ["+03:00" if change == "setting" else "+02:00"])
        if change == "read_only":
            cursor.execute("START TRANSACTION READ ONLY")
        if change != "dropped_read":
            cursor.execute("SELECT COUNT(*) FROM loans")
        cursor.execute(
            {
                "literal": "SELECT id FROM books WHERE title = 'kim' ORDER BY id",
                "clause": "SELECT id FROM books WHERE title = 'Kim' ORDER BY id FOR UPDATE",
                "layout": "select id\n  from books /* by title */ where title = 'Kim' order by id",
            }.get(change, "SELECT id FROM books WHERE title = 'Kim' ORDER BY id")
        )
        cursor.executemany(
            "INSERT INTO books (title) VALUES (%s)", [("A",), ("X" if change == "batch_row" else "B",)]
        )
        if change == "read_before_write":
            cursor.execute("SELECT SUM(copies) FROM books")
        cover = b"\xff\1" if change == "binary" else b"\xff\0"
        cursor.execute("UPDATE books SET copies = %s, cover = %s", [8 if change == "parameter" else 7, cover])
        if change != "read_before_write":
            cursor.execute("SELECT SUM(copies) FROM books")
        if change == "swallowed_miss":
            with contextlib.suppress(pymysql.Error):
                cursor.execute("SELECT 'new'")
        path.write_text("Y\n" if change == "file" else "C\n")
        with contextlib.suppress(pymysql.OperationalError):  # A server may have this turned off.
            cursor.execute("LOAD DATA LOCAL INFILE %s INTO TABLE books (title)", [str(path)])
        if change != "dropped_write":
            cursor.execute("DELETE FROM loans")
        if change != "dropped_commit":
            db.rollback() if change == "rollback_for_commit" else db.commit()


@pytest.mark.parametrize("change", HARMLESS)
def test_harmless(change, tmp_path):
    application(change if "SUITE_CHANGED" in os.environ else "", tmp_path / "titles")


@pytest.mark.parametrize("change", HARMFUL.split())
def test_harmful(change, tmp_path):
    application(change if "SUITE_CHANGED" in os.environ else "", tmp_path / "titles")


@pytest.mark.parametrize(
    "value", ["COUNT(*) FROM mine", "LAST_INSERT_ID()", "@n"], ids=["table", "id", "variable"]
)
def test_harmful_other_connection(value):
    first, second = (pymysql.connect(database="library", autocommit=True) for _ in range(2))
    with first, second:
        for sql in (
            "CREATE TEMPORARY TABLE mine SELECT 1",
            "INSERT INTO books (title) VALUES ('A')",
            "SET @n = 1",
        ):
            first.cursor().execute(sql)
        cursor = (second if "SUITE_CHANGED" in os.environ else first).cursor()
        cursor.execute(f"SELECT {value}")
        assert cursor.fetchone()[0] > 0
