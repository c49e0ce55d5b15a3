"""Fixtures that outlast a test, and child processes."""

import subprocess
import sys

import psycopg
import pytest


@pytest.fixture(scope="module")
def deposit(postgres_url):
    with psycopg.connect(postgres_url) as connection:
        return connection.execute("INSERT INTO ledger VALUES (7, 70) RETURNING slot").fetchone()[0]


@pytest.mark.parametrize("extra", [1, 2])
def test_a_module_fixtures_rows(deposit, conn, extra):
    raised = conn.execute(
        "UPDATE ledger SET amount = amount + %s WHERE slot = %s RETURNING amount", [extra, deposit]
    )
    assert raised.fetchone() == (70 + extra,)


def test_a_python_child(postgres_url, conn):
    code = (
        "import psycopg2, sys; c = psycopg2.connect(sys.argv[1]); c.cursor().execute(sys.argv[2]); c.commit()"
    )
    subprocess.run([sys.executable, "-c", code, postgres_url, "DELETE FROM owners WHERE id = 1"], check=True)
    assert conn.execute("SELECT name FROM owners").fetchall() == [("bob",)]
