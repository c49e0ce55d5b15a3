import io
from decimal import Decimal

import pg8000.dbapi
import pg8000.native
import pytest


@pytest.fixture(scope="session")
def native():
    with pg8000.native.Connection("app", database="kennel") as connection:
        yield connection


@pytest.mark.parametrize("name", ["rex", "tom"])
def test_a_prepared_statement(native, name):
    """pg8000 numbers its statements, and the second test finds a warm connection."""
    insert = native.prepare("INSERT INTO pets (name, weight) VALUES (:name, :weight) RETURNING id, weight")
    assert insert.run(name=name, weight=Decimal("1.5")) == [[1, Decimal("1.50")]]
    assert insert.run(name=name, weight=None) == [[2, None]]
    insert.close()


def test_copy(native):
    native.run("COPY ledger FROM STDIN", stream=io.BytesIO(b"1\t10\n2\t20\n"))
    native.run("COPY (SELECT sum(amount) FROM ledger) TO STDOUT", stream=(out := io.BytesIO()))
    assert out.getvalue() == b"30\n"


def test_an_error_and_a_rollback():
    with pg8000.dbapi.connect("app", database="kennel") as connection:
        cursor = connection.cursor()
        cursor.execute("INSERT INTO owners (name) VALUES (%s)", ["cy"])
        with pytest.raises(pg8000.dbapi.DatabaseError, match="23505"):
            cursor.execute("INSERT INTO owners (name) VALUES (%s)", ["ada"])
        connection.rollback()
        cursor.execute("SELECT name, mood FROM owners WHERE id > %s", [1])
        assert list(cursor.fetchall()) == [["bob", "sad"]]
