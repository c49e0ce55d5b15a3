import io
import select
import threading
from decimal import Decimal

import psycopg2.extras
import pytest
from psycopg2 import errors


def rows(connection, query, *params):
    with connection.cursor() as cursor:
        cursor.execute(query, params or None)
        return cursor.fetchall()


def test_batches_and_named_cursors(conn2):
    cursor = conn2.cursor()
    cursor.executemany("INSERT INTO pets (name, weight) VALUES (%s, %s)", [("rex", 9.5), ("tom", 4)])
    psycopg2.extras.execute_batch(cursor, "UPDATE pets SET owner_id = %s WHERE id = %s", [(2, 1), (1, 2)])
    conn2.commit()
    with conn2.cursor("named") as named:
        named.itersize = 1
        named.execute("SELECT name, weight, owner_id, %s FROM pets ORDER BY id", [b"\0"])
        found = [(*row[:3], bytes(row[3])) for row in named]
    assert found == [("rex", Decimal("9.50"), 2, b"\0"), ("tom", Decimal("4.00"), 1, b"\0")]


def test_copy(conn2):
    cursor, out = conn2.cursor(), io.StringIO()
    cursor.copy_from(io.StringIO("1\t10\n2\t20\n"), "ledger", size=4)
    cursor.copy_expert("COPY ledger TO STDOUT (FORMAT csv, HEADER)", out)
    assert out.getvalue() == "slot,amount\n1,10\n2,20\n"


def test_errors_and_notices(conn2):
    with pytest.raises(errors.CheckViolation) as caught:
        rows(conn2, "INSERT INTO pets (name, weight) VALUES ('air', 0)")
    assert (caught.value.pgcode, caught.value.diag.constraint_name) == ("23514", "positive")
    with pytest.raises(errors.InFailedSqlTransaction):
        rows(conn2, "SELECT 1")
    conn2.rollback()
    conn2.cursor().execute("DROP TABLE IF EXISTS nowhere")
    assert conn2.notices[-1] == 'NOTICE:  table "nowhere" does not exist, skipping\n'
    conn2.cursor().execute("INSERT INTO pets (name, owner_id) VALUES ('stray', 9)")
    with pytest.raises(errors.ForeignKeyViolation):
        conn2.commit()


def test_listening_and_composites(conn2, postgres_url):
    listener = psycopg2.connect(postgres_url)
    listener.autocommit = True
    listener.cursor().execute('LISTEN "Big News"')
    psycopg2.extras.register_composite("spot", listener)
    assert rows(listener, "SELECT ('home', NULL)::spot")[0][0].label == "home"
    rows(conn2, "SELECT pg_notify('Big News', 'extra')")
    conn2.commit()
    assert select.select([listener], [], [], 20)[0]
    listener.poll()
    assert [(n.channel, n.payload) for n in listener.notifies] == [("Big News", "extra")]
    listener.close()


def test_cancel(conn2):
    assert rows(conn2, "SELECT count(*) FROM owners") == [(2,)]
    (timer := threading.Timer(0.2, conn2.cancel)).start()
    with pytest.raises(errors.QueryCanceled):
        rows(conn2, "SELECT pg_sleep(60)")
    timer.join()
