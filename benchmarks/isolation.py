"""200 tests on 50 tables, each of which connects and writes to 3."""

import os
import secrets

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from benchmarks.suites import ROUNDS, Suite, peer, row, typical

SCHEMA = "".join(f"CREATE TABLE t{n} (id serial PRIMARY KEY, name text, n int);\n" for n in range(50))
TESTS = """
    import psycopg, pytest

    @pytest.mark.parametrize("n", range(200))
    def test_write(n, connection):
        for table in (n % 50, (n + 7) % 50, (n + 23) % 50):
            connection.execute(f"INSERT INTO t{table} (name, n) VALUES ('a', %s)", [n])
        connection.commit()
"""
CONNECT = """
import psycopg, pytest

@pytest.fixture
def connection():
    with psycopg.connect({!r}) as connection:
        yield connection
"""
OURS = "from dbharness import PG_CONFIG\nPG_CONFIG.configure(databases=['bench'], migrate='schema.sql')\n"
PEER = """
from pathlib import Path
from pytest_postgresql import factories

server = factories.postgresql_noproc(**{!r}, load=[Path("schema.sql")])
connection = factories.postgresql("server")
"""


def measure(scratch):
    url, name = os.environ["DBHARNESS_POSTGRES_URL"], f"bench_{secrets.token_hex(4)}"
    login = {key: conninfo_to_dict(url)[key] for key in ("host", "port", "user", "password")}
    rival = peer("pytest-postgresql", "mirakuru", "port-for")
    files = {"sql": SCHEMA, "test_it": TESTS}
    ours = Suite(scratch / "ours", ("-pdbharness",)).write(
        conftest=OURS + CONNECT.format("dbname=bench"), **files
    )
    theirs = Suite(scratch / "peer", ("-ppytest_postgresql.plugin",), rival)
    theirs.write(conftest=PEER.format({**login, "dbname": f"{name}_peer"}), **files)
    bare = Suite(scratch / "bare").write(conftest=CONNECT.format(make_conninfo(url, dbname=name)), **files)
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            with psycopg.connect(url, dbname=name) as connection:
                connection.execute(SCHEMA)
            against_peer = typical(ours.run, theirs.run)
            against_bare = typical(ours.run, bare.run, rounds=ROUNDS * 7)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
    return [
        row("200 writing tests, against pytest-postgresql", *against_peer, "s", "at least 4x faster"),
        row("200 writing tests, against no reset at all", *against_bare, "s", "at most 1.25x"),
    ]
