"""Each place where traffic is stored, and the rarer keys of a heading."""

import psycopg
import pytest

with psycopg.connect(host="localhost", dbname="extras") as connection:
    AT_IMPORT = connection.execute("INSERT INTO notes (body) VALUES ('at import') RETURNING body").fetchone()


@pytest.fixture
def conn(postgres_url):
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        yield connection


@pytest.fixture(scope="session")
def lasting(postgres_url):
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        yield connection.execute("INSERT INTO notes (body) VALUES ('lasting') RETURNING body").fetchone()
        assert connection.execute("SELECT 'session ends'").fetchone() == ("session ends",)


@pytest.fixture
def tidy(conn):
    yield
    assert conn.execute("DELETE FROM notes WHERE body = 'brief'").rowcount == 1


def test_a_write_at_import():
    assert AT_IMPORT == ("at import",)


def test_a_session_fixture(lasting, conn):
    assert conn.execute("SELECT body FROM notes WHERE body = 'lasting'").fetchall() == [lasting]


def test_a_teardown(conn, tidy):
    assert conn.execute("INSERT INTO notes (body) VALUES ('brief')").rowcount == 1


@pytest.mark.adbc_cassette("named/sums")
@pytest.mark.parametrize("number", [1, 2])
def test_a_named_cassette(conn, number):
    assert conn.execute("SELECT %s + 1", [number]).fetchone() == (number + 1,)


def test_a_long_reply(conn):
    assert conn.execute("SELECT generate_series(1, 300)").fetchall() == [(n,) for n in range(1, 301)]


def test_text_that_looks_like_a_heading(conn):
    assert conn.execute("SELECT 7\n--@ a comment").fetchone() == (7,)
