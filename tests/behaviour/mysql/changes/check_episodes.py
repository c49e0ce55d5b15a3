"""With SUITE_CHANGED, each test goes on past the end of its cassette."""

import os

import pymysql

MORE = "SUITE_CHANGED" in os.environ


def test_inside_a_transaction():
    with pymysql.connect(database="library", autocommit=True) as first:
        first.cursor().execute("INSERT INTO books (title) VALUES ('Nana')")
    with pymysql.connect(database="library") as db, db.cursor() as cursor:
        cursor.execute("DELETE FROM books")
        db.rollback()
        cursor.execute("SET time_zone = '+04:00'")
        db.begin()
        cursor.execute("INSERT INTO loans VALUES (1, 3)")
        if MORE:
            cursor.execute("SELECT (SELECT COUNT(*) FROM books), COUNT(*), @@time_zone FROM loans")
            assert cursor.fetchone() == (3, 1, "+04:00")
            db.rollback()
            assert cursor.execute("SELECT * FROM loans") == 0


def test_on_a_new_connection(engines):
    with engines["pymysql"].begin() as connection:
        connection.exec_driver_sql("DELETE FROM books WHERE id = 1")
    if MORE:
        with engines.get("mysqldb", engines["pymysql"]).connect() as connection:
            assert connection.exec_driver_sql("SELECT title FROM books").all() == [("Kim",)]
