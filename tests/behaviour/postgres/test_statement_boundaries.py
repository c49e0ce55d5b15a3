"""The proxy must end comments and statements where the server does, or it drops or commits the wrong ones."""

import re

from tests.support.outcomes import assert_tests

SUITE = r"""
    import psycopg, pytest

    pytestmark = pytest.mark.db_cassette
    ROUTINE = "CREATE PROCEDURE restock() LANGUAGE sql BEGIN ATOMIC DELETE FROM stock; END"

    @pytest.fixture
    def conn(postgres_url):
        with psycopg.connect(postgres_url) as conn:
            conn.execute("CREATE TEMP TABLE seen (item text)")
            yield conn

    def items(conn):
        return [item for (item,) in conn.execute("SELECT item FROM seen ORDER BY item")]

    def test_a_carriage_return_ends_a_comment(conn):
        conn.execute("-- from an old editor\rINSERT INTO seen VALUES ('bolt')")
        assert items(conn) == ["bolt"]

    def test_the_end_of_a_body_is_no_commit(conn):
        conn.execute("LISTEN deliveries")
        conn.execute(f"CREATE TABLE stock (); {ROUTINE}; SELECT 0")
        conn.rollback()
        assert conn.execute("SELECT pg_listening_channels()").fetchall() == []

    def test_a_body_keeps_the_savepoint(conn):
        conn.execute("INSERT INTO seen VALUES ('kept')")
        with conn.transaction(force_rollback=True):
            conn.execute(f"CREATE TABLE stock (); {ROUTINE}; INSERT INTO seen VALUES ('undone')")
        assert items(conn) == ["kept"]
"""


def test_comments_and_routine_bodies_end_where_the_server_ends_them(project):
    project.uses("postgres").write("test_it.py", SUITE)
    assert_tests(project.record(), passed=3)
    assert_tests(project.replay(), passed=3)
    [cassette] = [
        text for name, text in project.cassettes().items() if "savepoint" in name and ".sql" in name
    ]
    assert set(re.findall(rb'"txn": (\d+)', cassette)) == {b"1"}
    assert b"ROLLBACK TO {{savepoint}}" in cassette
    assert b"_pg3_" not in cassette
