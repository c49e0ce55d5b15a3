"""PyMySQL and mysqlclient."""

import datetime as dt
import threading
from decimal import Decimal

import pytest
from pymysql.constants import CLIENT


def rows(cursor, sql, *params):
    cursor.execute(sql, params or None)
    return list(cursor.fetchall())


def count(connection):
    return rows(connection.cursor(), "SELECT COUNT(*) FROM books")[0][0]


def test_values_keep_their_types(cursor):
    cursor.execute(
        "CREATE TEMPORARY TABLE kinds (a BIGINT UNSIGNED, b DECIMAL(6, 2), c DOUBLE, d DATETIME(6), e TIME,"
        " f VARBINARY(300), g TEXT, h INT)"
    )
    moment = dt.datetime(2020, 2, 29, 1, 2, 3, 4)
    row = (
        2**64 - 1,
        Decimal("1.50"),
        0.25,
        moment,
        dt.timedelta(hours=30),
        bytes(range(256)),
        "é'\n😀",
        None,
    )
    cursor.execute("INSERT INTO kinds VALUES (%s, %s, %s, %s, %s, %s, %s, %s)", row)
    assert rows(cursor, "SELECT * FROM kinds") == [row]
    assert [column[0] for column in cursor.description] == list("abcdefgh")


def test_latin1(connect):
    cursor = connect(charset="latin1").cursor()
    assert rows(cursor, "SELECT %s, HEX(%s)", "é", "é") == [("é", "E9")]


def test_lastrowid_and_affected_rows(connect):
    cursor = connect().cursor()
    assert cursor.executemany("INSERT INTO books (title) VALUES (%s)", [("Nana",), ("Ada",)]) == 2
    assert cursor.lastrowid == 3
    assert cursor.execute("UPDATE books SET copies = 2") == 3


def test_found_rows_counts_what_did_not_change(connect):
    plain, found = connect(autocommit=True), connect(autocommit=True, client_flag=CLIENT.FOUND_ROWS)
    assert [one.cursor().execute("UPDATE books SET copies = copies") for one in (plain, found)] == [0, 2]


def test_warnings(connect):
    connection = connect()
    assert rows(connection.cursor(), "SELECT CAST('7x' AS SIGNED)") == [(7,)]
    assert [warning[:2] for warning in connection.show_warnings()] == [("Warning", 1292)]


def test_an_error_leaves_the_transaction_open(driver, connect):
    connection = connect()
    cursor = connection.cursor()
    cursor.execute("INSERT INTO books (title) VALUES ('Nana')")
    with pytest.raises(driver.IntegrityError, match="Duplicate entry 'Kim'") as caught:
        cursor.execute("INSERT INTO books (title) VALUES ('Kim')")
    assert caught.value.args[0] == 1062
    connection.commit()
    assert count(connect()) == 3


def test_an_error_names_the_workers_database(driver, cursor):
    [(name,)] = rows(cursor, "SELECT DATABASE()")
    with pytest.raises(driver.ProgrammingError, match=f"'{name}.nothing' doesn't exist"):
        cursor.execute("SELECT * FROM nothing")


def test_rollback_and_commit(connect):
    connection, other = connect(), connect(autocommit=True)
    connection.cursor().execute("DELETE FROM books")
    assert (count(connection), count(other)) == (0, 2)
    connection.rollback()
    connection.cursor().execute("DELETE FROM books WHERE id = 1")
    connection.commit()
    assert count(other) == 1


@pytest.mark.parametrize("ending", ["BEGIN", "CREATE TABLE extra (a INT)", "SET autocommit = 1"])
def test_implicit_commit(connect, ending):
    connection = connect()
    connection.cursor().execute("DELETE FROM books")
    connection.cursor().execute(ending)
    connection.rollback()
    assert count(connect()) == 0


def test_read_only_transaction(driver, connect):
    connection = connect(autocommit=True)
    connection.cursor().execute("START TRANSACTION READ ONLY")
    with pytest.raises(driver.OperationalError, match="READ ONLY"):
        connection.cursor().execute("DELETE FROM books")
    connection.rollback()
    assert connection.cursor().execute("DELETE FROM books") == 2


def test_a_procedure_gives_several_results(cursor):
    cursor.callproc("stock", (3,))
    assert cursor.fetchall() == (("Kim",),)
    assert cursor.nextset()
    assert cursor.fetchall() == ((2,),)


def test_a_script_runs_until_its_error(driver, connect):
    connection = connect(client_flag=CLIENT.MULTI_STATEMENTS, autocommit=True)
    cursor = connection.cursor()
    cursor.execute("BEGIN; DELETE FROM books WHERE id = 1; COMMIT; SELECT ';'; SELECT x; DELETE FROM books")
    assert [cursor.nextset() and cursor.rowcount for _ in range(3)] == [1, 0, 1]
    assert cursor.fetchall() == ((";",),)
    with pytest.raises(driver.OperationalError, match="Unknown column"):
        cursor.nextset()
    assert count(connection) == 1


def test_unbuffered_cursor(driver, connect):
    cursor = connect().cursor(driver.cursors.SSCursor)
    cursor.execute("SELECT title FROM books ORDER BY id")
    assert list(cursor) == [("Emma",), ("Kim",)]


def test_sql_mode_changes_how_the_driver_quotes(cursor):
    [(before,)] = rows(cursor, "SELECT @@sql_mode")
    cursor.execute("SET sql_mode = CONCAT(@@sql_mode, ',NO_BACKSLASH_ESCAPES')")
    assert rows(cursor, "SELECT %s", "a\\'b") == [("a\\'b",)]
    assert set(rows(cursor, "SELECT @@sql_mode")[0][0].split(",")) == {
        *before.split(","),
        "NO_BACKSLASH_ESCAPES",
    }


def test_a_setting_comes_back_from_a_variable(driver, cursor):
    cursor.execute("SET @old = @@foreign_key_checks, foreign_key_checks = 0")
    assert cursor.execute("INSERT INTO loans VALUES (1, 99)") == 1
    cursor.execute("SET foreign_key_checks = @old")
    with pytest.raises(driver.IntegrityError):
        cursor.execute("INSERT INTO loans VALUES (2, 99)")


def test_another_database(driver, connect):
    connection = connect(autocommit=True)
    connection.select_db("annex")
    connection.cursor().execute("DELETE FROM books")
    assert count(connection) == 0
    connection.cursor().execute("USE library")
    with pytest.raises(driver.OperationalError, match="Unknown database"):
        connection.select_db("dbharness_never_made")
    assert count(connection) == 2


def test_local_file(connect, tmp_path):
    (tmp_path / "books.tsv").write_text("Nana\t7\nAda\t8\n")
    cursor = connect(local_infile=True).cursor()
    cursor.execute("SET GLOBAL local_infile = 1")
    sql = "LOAD DATA LOCAL INFILE %s INTO TABLE books (title, copies)"
    assert cursor.execute(sql, (str(tmp_path / "books.tsv"),)) == 2
    assert rows(cursor, "SELECT SUM(copies) FROM books") == [(22,)]


def test_kill(driver, connect):
    victim, killer = connect(), connect()
    [(number,)] = rows(victim.cursor(), "SELECT CONNECTION_ID()")
    assert number == victim.thread_id() != killer.thread_id()
    killer.cursor().execute(f"KILL {number}")
    with pytest.raises(driver.OperationalError):
        count(victim)
    killer.ping()


def test_a_writer_waits_for_a_lock(connect):
    holder, waiter = connect(), connect(autocommit=True)
    holder.cursor().execute("UPDATE books SET copies = 10 WHERE id = 1")
    sql = "UPDATE books SET copies = copies + 1 WHERE id = 1"
    thread = threading.Thread(target=waiter.cursor().execute, args=[sql])
    thread.start()
    holder.commit()
    thread.join()
    assert rows(waiter.cursor(), "SELECT copies FROM books WHERE id = 1") == [(11,)]
