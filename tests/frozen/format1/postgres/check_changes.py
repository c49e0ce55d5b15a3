"""An application, over three drivers. With SUITE_CHANGED set, each test runs it with one change."""

import asyncio
import contextlib
import io
import os

import asyncpg
import psycopg
import psycopg2
import pytest

HARMLESS = ["nothing", "layout", "dropped read"]
HARMFUL = [
    *("literal", "parameter", "clause", "row of a batch", "row of a copy", "dropped write", "dropped commit"),
    *(
        "rollback for commit",
        "commit for rollback",
        "read before write",
        "read after commit",
        "swallowed miss",
    ),
    *("isolation", "setting", "savepoint moved", "release for rollback", "quoted name"),
]


class DbApi:
    def __init__(self, driver, url):
        self.connection = driver.connect(url)
        self.connection.autocommit = True
        self.cursor = self.connection.cursor()
        self.many, self.close = self.cursor.executemany, self.connection.close

    def run(self, sql, *params):
        self.cursor.execute(sql, params or None)
        return self.cursor.fetchall() if self.cursor.description else None

    def copy(self, text):
        with self.cursor.copy("COPY ledger FROM STDIN") as copy:
            copy.write(text)


class Psycopg2(DbApi):
    def copy(self, text):
        self.cursor.copy_expert("COPY ledger FROM STDIN", io.StringIO(text))


class Asyncpg:
    def __init__(self, driver, url):
        self.runner = asyncio.Runner()
        self.connection = self.runner.run(driver.connect(url))

    def run(self, sql, *params):
        return [
            tuple(row) for row in self.runner.run(self.connection.fetch(sql.replace("%s", "$1"), *params))
        ]

    def many(self, sql, rows):
        self.runner.run(self.connection.executemany(sql.replace("%s", "$1"), rows))

    def copy(self, text):
        self.runner.run(self.connection.copy_to_table("ledger", source=io.BytesIO(text.encode())))

    def close(self):
        self.runner.run(self.connection.close())
        self.runner.close()


def label(change):
    return ("harmful_" if change in HARMFUL else "") + change.replace(" ", "_")


def application(db, change):
    def pick(name, usual, changed):
        return changed if change == name else usual

    def count():
        assert db.run("SELECT count(*) FROM pets") == [(2,)]

    if change != "setting":
        db.run("SET TIME ZONE 'Asia/Tokyo'")
    db.run(pick("isolation", "BEGIN ISOLATION LEVEL SERIALIZABLE", "BEGIN"))
    select = pick("layout", "SELECT name FROM owners", "select name -- who\n  from owners")
    select = pick("quoted name", select, 'SELECT "Name" FROM owners')
    where = pick("literal", "mood = 'glad'", "mood = 'sad'") + pick("clause", " ORDER BY id", "")
    assert db.run(f"{select} WHERE id < %s AND {where}", pick("parameter", 9, 8)) == [("ada",)]
    if change == "read before write":
        count()
    db.many("INSERT INTO pets (name) VALUES (%s)", [("rex",), (pick("row of a batch", "tom", "tim"),)])
    if change not in ("read before write", "read after commit", "dropped read"):
        count()
    if change == "savepoint moved":
        db.run("SAVEPOINT a")
    db.copy(pick("row of a copy", "1\t10\n2\t20\n", "1\t10\n2\t21\n"))
    if change != "savepoint moved":
        db.run("SAVEPOINT a")
    db.run("DELETE FROM ledger WHERE slot = 1")
    db.run(pick("release for rollback", "ROLLBACK TO a", "RELEASE a"))
    db.run(pick("rollback for commit", "COMMIT", "ROLLBACK"))
    if change == "read after commit":
        count()
    if change == "swallowed miss":
        with contextlib.suppress(Exception):
            db.run("SELECT 1")
    db.run("BEGIN")
    db.run("DELETE FROM pets")
    db.run(pick("commit for rollback", "ROLLBACK", "COMMIT"))
    if change != "dropped write":
        db.run("UPDATE owners SET mood = 'fine'")
    db.run("BEGIN")
    db.run("DELETE FROM ledger")
    if change != "dropped commit":
        db.run("COMMIT")


@pytest.mark.parametrize("change", HARMLESS + HARMFUL, ids=label)
@pytest.mark.parametrize(
    ("adapter", "driver"),
    [(DbApi, psycopg), (Psycopg2, psycopg2), (Asyncpg, asyncpg)],
    ids=["psycopg", "psycopg2", "asyncpg"],
)
def test_application(postgres_url, adapter, driver, change):
    with contextlib.closing(adapter(driver, postgres_url)) as db:
        application(db, change if "SUITE_CHANGED" in os.environ else "nothing")


@pytest.mark.parametrize(
    "query", ["SELECT count(*) FROM mine", "SELECT lastval() - lastval()"], ids=["table", "id"]
)
@pytest.mark.parametrize(
    ("adapter", "driver"), [(DbApi, psycopg), (Asyncpg, asyncpg)], ids=["psycopg", "asyncpg"]
)
def test_harmful_other_connection(postgres_url, adapter, driver, query):
    first, second = adapter(driver, postgres_url), adapter(driver, postgres_url)
    with contextlib.closing(first), contextlib.closing(second):
        first.run("CREATE TEMP TABLE mine (n int)")
        first.run("INSERT INTO pets (name) VALUES ('rex')")
        assert (second if "SUITE_CHANGED" in os.environ else first).run(query) == [(0,)]
