"""A user's tests. Each way in must find the worker's database at its baseline, and leaves a row in it."""

import asyncio
import os
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import closing

import asyncpg
import pg8000.dbapi
import pg8000.native
import psycopg
import psycopg2
import psycopg2.extras
import psycopg2.pool
import psycopg_pool
import pytest
import sqlalchemy
from asyncpg import connect as early_asyncpg
from pg8000 import connect as early_pg8000
from psycopg import connect as early_psycopg
from psycopg2 import connect as early_psycopg2
from psycopg2.extensions import connection as early_class
from sqlalchemy.ext.asyncio import create_async_engine

from dbharness import PG_CONFIG

NAME, PORT = os.environ["APP_DB"], int(os.environ["APP_PORT"])
ODD = [f"{NAME}-é x", NAME + "x" * 60 + "a", NAME + "x" * 60 + "b"]
PLACE = {"host": "127.0.0.1", "port": PORT, "user": "app", "password": "secret"}
DSN = f"host=127.0.0.1 port={PORT} user=app password=secret dbname={NAME}"
URL = f"postgresql://app:secret@127.0.0.1:{PORT}/{NAME}"
WRITE = "INSERT INTO t VALUES (1) RETURNING current_database()::text, (SELECT count(*) FROM t)"


class EarlySubclass(early_class):
    def __init__(self, name):
        super().__init__(DSN.replace(NAME, name))


class EarlyPlainSubclass(early_class):
    pass


EARLY_ENGINE = sqlalchemy.create_engine(URL.replace(":", "+psycopg2:", 1))
PG_CONFIG.configure(databases=[NAME, *ODD], migrate="schema.sql")
AT_IMPORT = psycopg.connect(URL, autocommit=True)


def check(row, name=NAME):
    assert tuple(row) == (PG_CONFIG.maybe_reroute(name), 0)
    assert "_jw" in row[0]


def write(connection):
    cursor = connection.cursor()
    cursor.execute(WRITE)
    row = cursor.fetchone()
    connection.commit()
    return row


@pytest.fixture
def service(tmp_path, monkeypatch):
    (path := tmp_path / "services").write_text("[app]\n" + DSN.replace(" ", "\n") + "\nsslmode=require\n")
    monkeypatch.setenv("PGSERVICEFILE", str(path))


NAMINGS = {
    "keyword": lambda connect: connect(dbname=NAME, **PLACE),
    "dsn": lambda connect: connect(DSN),
    "url": lambda connect: connect(URL),
    "query": lambda connect: connect(f"postgresql://127.0.0.1:{PORT}/other?dbname={NAME}"),
    "override": lambda connect: connect(URL + "x", dbname=NAME),
    "user": lambda connect: connect(**PLACE | {"user": NAME}),
    "socket": lambda connect: connect(host=os.getcwd(), dbname=NAME),
    "hostaddr": lambda connect: connect(DSN, host="db.invalid", hostaddr="127.0.0.1"),
    "hosts": lambda connect: connect(DSN, host="127.0.0.1,127.0.0.1"),
    "tls": lambda connect: connect(
        DSN, sslmode="verify-full", sslrootcert="absent", channel_binding="require"
    ),
    "service": lambda connect: connect("service=app"),
}


@pytest.mark.parametrize("connect", [early_psycopg, early_psycopg2], ids=["psycopg", "psycopg2"])
class TestLibpq:
    @pytest.mark.parametrize("naming", NAMINGS)
    def test_naming(self, connect, naming, service):
        with closing(NAMINGS[naming](connect)) as connection:
            assert type(connection) in (psycopg.Connection, psycopg2.extensions.connection)
            check(write(connection))

    def test_environment(self, connect, monkeypatch):
        for key, value in {
            "HOSTADDR": "127.0.0.1",
            "PORT": PORT,
            "DATABASE": NAME,
            "SSLMODE": "require",
        }.items():
            monkeypatch.setenv(f"PG{key}", str(value))
        with closing(connect("")) as connection:
            check(write(connection))

    @pytest.mark.parametrize("password", [{}, {"password": "secret"}])
    def test_own_dsn(self, connect, password):
        with closing(connect(DSN)) as first:
            dsn = getattr(first, "dsn", None) or first.info.dsn
            with closing(connect(dsn, **password)) as second:
                check(write(second))


@pytest.mark.parametrize("name", ODD, ids=range(3))
def test_odd_names(name):
    with psycopg.connect(dbname=name, **PLACE) as connection:
        check(write(connection), name)
    assert len({PG_CONFIG.maybe_reroute(name) for name in ODD}) == len(ODD)


@pytest.mark.parametrize(
    "connect",
    [
        lambda: psycopg.connect(URL),
        lambda: psycopg.Connection.connect(conninfo=URL),
        lambda: type("Own", (psycopg.Connection,), {}).connect(URL),
        lambda: psycopg2.connect(database=NAME, **PLACE),
        lambda: psycopg2.connect(URL, connection_factory=psycopg2.extras.DictConnection),
        lambda: psycopg2.extras.NamedTupleConnection(DSN),
        lambda: early_class(DSN),
        lambda: early_class(dsn=URL, async_=0),
        lambda: EarlySubclass(NAME),
        lambda: EarlyPlainSubclass(DSN),
        lambda: type("Own", (early_class,), {})(DSN),
        lambda: psycopg2.pool.ThreadedConnectionPool(1, 2, URL).getconn(),
        lambda: psycopg.connect(PG_CONFIG.maybe_reroute_uri(PG_CONFIG.maybe_reroute_uri(URL))),
    ],
)
def test_classes(connect):
    with closing(connect()) as connection:
        check(write(connection))


@pytest.mark.db_live
def test_a_replication_connection():
    cls = psycopg2.extras.LogicalReplicationConnection
    for connection in cls(DSN), psycopg2.connect(DSN, connection_factory=cls):
        with closing(connection), connection.cursor() as cursor:
            assert type(connection) is cls
            cursor.execute("IDENTIFY_SYSTEM")
            assert cursor.fetchone()[3] == PG_CONFIG.maybe_reroute(NAME)


@pytest.mark.parametrize("turn", range(3))
def test_made_at_import(turn):
    check(write(AT_IMPORT))


def test_psycopg_pool():
    with psycopg_pool.ConnectionPool(URL, min_size=1, open=False) as pool, pool.connection() as connection:
        check(write(connection))


def test_psycopg_async():
    async def main():
        async with await psycopg.AsyncConnection.connect(URL) as connection:
            check(await (await connection.execute(WRITE)).fetchone())
        async with (
            psycopg_pool.AsyncConnectionPool(URL, min_size=1, open=False) as pool,
            pool.connection() as pooled,
        ):
            assert (await (await pooled.execute(WRITE)).fetchone())[1] == 1

    asyncio.run(main())


@pytest.mark.parametrize(
    "connect",
    [
        lambda: early_asyncpg(URL),
        lambda: asyncpg.connect(database=NAME, **PLACE, ssl="require"),
        lambda: asyncpg.connect(f"postgresql://127.0.0.1:{PORT}?dbname={NAME}"),
        lambda: asyncpg.connect(f"{URL}?sslmode=verify-full&sslrootcert=absent"),
        lambda: asyncpg.connect(host=os.getcwd(), database=NAME),
        lambda: asyncpg.connect(**PLACE),
        lambda: asyncpg.connect("postgresql://?service=app"),
        lambda: asyncpg.create_pool(URL, min_size=1),
    ],
)
def test_asyncpg(connect, monkeypatch, service):
    async def main():
        connection = await connect()
        check(await connection.fetchrow(WRITE))
        await connection.close()

    monkeypatch.setenv("PGDATABASE", NAME)
    asyncio.run(main())


def test_asyncpg_keeps_the_settings_in_its_url():
    async def main():
        connection = await asyncpg.connect(f"{URL}?search_path=mine")
        assert await connection.fetchval("SELECT current_setting('search_path') || ''") == "mine"
        await connection.close()

    asyncio.run(main())


@pytest.mark.parametrize("driver", ["early", "psycopg"])
def test_sqlalchemy(driver):
    engine = EARLY_ENGINE if driver == "early" else sqlalchemy.create_engine(URL.replace(":", "+psycopg:", 1))
    with engine.begin() as connection:
        check(connection.exec_driver_sql(WRITE).one())
    engine.dispose()


@pytest.mark.parametrize("driver", ["asyncpg", "psycopg"])
def test_sqlalchemy_async(driver):
    async def main():
        engine = create_async_engine(URL.replace(":", f"+{driver}:", 1))
        async with engine.begin() as connection:
            check((await connection.exec_driver_sql(WRITE)).one())
        await engine.dispose()

    asyncio.run(main())


def connect_asyncpg(url):
    async def main():
        await (await asyncpg.connect(url)).close()

    asyncio.run(main())


@pytest.mark.db_live
@pytest.mark.parametrize("connect", [psycopg.connect, psycopg2.connect, connect_asyncpg])
class TestLeftAlone:
    def test_other_names(self, connect):
        with pytest.raises(Exception, match=str(PORT)):
            connect(URL.replace(NAME, "unlisted"))

    def test_bypass(self, connect):
        with PG_CONFIG.bypass(), pytest.raises(Exception, match=str(PORT)):
            connect(URL)

    def test_our_password_goes_to_no_other_server(self, connect, postgres_url):
        received = []

        def ask_for_password():
            with listener.accept()[0] as client:
                received.append(client.recv(1000))
                client.sendall(b"R\0\0\0\x08\0\0\0\x03")
                received.append(client.recv(1000))

        with socket.create_server(("127.0.0.1", 0)) as listener:
            (thread := threading.Thread(target=ask_for_password)).start()
            with pytest.raises((psycopg.Error, psycopg2.Error, asyncpg.PostgresError, OSError)):
                connect(f"postgresql://them@127.0.0.1:{listener.getsockname()[1]}?sslmode=disable")
            thread.join()
        assert b"them" in received[0]
        assert os.environ["PGDATABASE"].encode() not in received[0]
        assert os.environ["PGPASSWORD"].encode() not in received[1]


@pytest.mark.db_live
def test_our_port_is_not_another_servers(postgres_url):
    with pytest.raises(psycopg.Error, match=r"\.s\.PGSQL\.5432"):
        psycopg.connect(host=os.getcwd(), dbname="unlisted")


def test_the_fixtures_variables_lead_to_the_database(postgres_url):
    with psycopg.connect() as connection:
        check(write(connection))


PG8000_WAYS = {
    "legacy": lambda: early_pg8000(database=NAME, **PLACE),
    "dbapi": lambda: pg8000.dbapi.connect(database=NAME.encode(), **PLACE),
    "position": lambda: pg8000.dbapi.Connection("app", "127.0.0.1", NAME, PORT, "secret"),
    "user": lambda: early_pg8000(NAME, port=PORT),
    "socket": lambda: early_pg8000("app", database=NAME, unix_sock="/absent/.s.PGSQL.5432"),
    "tls": lambda: early_pg8000(database=NAME, ssl_context=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), **PLACE),
}


@pytest.mark.parametrize("way", PG8000_WAYS)
def test_pg8000(way):
    with closing(PG8000_WAYS[way]()) as connection:
        check(write(connection))


@pytest.fixture(scope="module")
def kept_pg8000():
    with pg8000.native.Connection(database=NAME, **PLACE) as connection:
        yield connection


@pytest.mark.parametrize("turn", range(2))
def test_pg8000_native_kept_open(kept_pg8000, turn):
    check(kept_pg8000.run(WRITE)[0])


def test_pg8000_under_sqlalchemy():
    engine = sqlalchemy.create_engine(URL.replace(":", "+pg8000:", 1))
    with engine.begin() as connection:
        check(connection.exec_driver_sql(WRITE).one())
    engine.dispose()


def test_pg8000_in_a_child():
    code = f"import pg8000.native as n; n.Connection(database={NAME!r}, **{PLACE}).run({WRITE!r})"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)
    with psycopg.connect(URL) as connection:
        assert connection.execute("SELECT n FROM t").fetchall() == [(1,)]


@pytest.mark.db_live
def test_pg8000_bypassed():
    with PG_CONFIG.bypass(), pytest.raises(pg8000.InterfaceError, match=str(PORT)):
        early_pg8000(database=NAME, **PLACE)
