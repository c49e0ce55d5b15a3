"""A user's tests. Each way in must find the worker's database at its baseline, and leaves a row in it."""

import asyncio
import os
import select
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import closing
from functools import partial
from importlib.util import find_spec

import aiomysql
import asyncmy
import mysql.connector.aio
import pymysql
import pytest
import sqlalchemy
from aiomysql import connect as early_aiomysql
from mysql.connector import connect as early_connector
from pymysql import connect as early_pymysql
from sqlalchemy.ext.asyncio import create_async_engine

from dbharness import MYSQL_CONFIG

NAME, PORT = os.environ["APP_DB"], int(os.environ["APP_PORT"])
SECOND = f"{NAME}-é"
PLACE = {"host": "127.0.0.1", "port": PORT, "user": "app", "password": "secret"}
URL = f"://app:secret@127.0.0.1:{PORT}/{NAME}"
READ, WRITE = "SELECT DATABASE(), count(*) FROM t", "INSERT INTO t VALUES (1)"

SYNC = {"pymysql": early_pymysql}
if find_spec("MySQLdb") or os.environ.get("CI"):
    from MySQLdb import connect as early_mysqlclient

    SYNC["mysqldb"] = early_mysqlclient

DEFERRED = pymysql.connect(database=NAME, defer_connect=True, **PLACE)
MYSQL_CONFIG.configure(databases=[NAME, SECOND], migrate="schema.sql")
AT_IMPORT = pymysql.connect(database=NAME, autocommit=True, **PLACE)


def expect(row, name=NAME):
    assert tuple(row) == (MYSQL_CONFIG.maybe_reroute(name), 0)
    assert "_jw" in row[0]


def check(connection, name=NAME):
    cursor = connection.cursor()
    cursor.execute(READ)
    row = cursor.fetchone()
    cursor.execute(WRITE)
    connection.commit()
    expect(row, name)


@pytest.fixture
def option_file(tmp_path):
    settings = "".join(f"{key}={value}\n" for key, value in PLACE.items())
    (path := tmp_path / "my.cnf").write_text(f"[client]\n{settings}database={NAME}\n")
    return str(path)


@pytest.mark.parametrize("driver", SYNC)
class TestSync:
    @pytest.mark.filterwarnings("ignore:'db' is deprecated")
    @pytest.mark.parametrize(
        "arguments",
        [
            {"database": NAME},
            {"db": NAME},
            {"database": NAME, "host": "localhost", "unix_socket": "/absent/socket"},
            {"database": NAME, "ssl": {"cipher": "HIGH"}},
        ],
    )
    def test_naming(self, driver, arguments):
        with closing(SYNC[driver](**PLACE | arguments)) as connection:
            assert type(connection).__module__.endswith(".connections")
            check(connection)

    def test_option_file(self, driver, option_file):
        with closing(SYNC[driver](read_default_file=option_file)) as connection:
            check(connection)

    def test_select_db_and_use(self, driver):
        with closing(SYNC[driver](charset="utf8mb4", **PLACE)) as connection:
            connection.select_db(SECOND)
            check(connection, SECOND)
            connection.cursor().execute(f"use {NAME};")
            check(connection)

    @pytest.mark.parametrize("database", [{"database": NAME}, {}])
    def test_qualified_names(self, driver, database):
        with closing(SYNC[driver](charset="utf8mb4", **PLACE, **database)) as connection:
            cursor = connection.cursor()
            cursor.executemany(f"INSERT INTO {NAME}.t VALUES (%s)", [[1], [2]])
            cursor.execute(f"INSERT INTO `{SECOND}`.t SELECT {NAME}.n FROM {NAME}.t AS {NAME}")
            connection.commit()
            cursor.execute(f"SHOW TABLES FROM {NAME}")
            assert list(cursor.fetchall()) == [("t",)]
            connection.select_db(SECOND)
            cursor.execute("SELECT sum(n), %s FROM t", [f"{NAME}.t"])
            assert cursor.fetchone() == (3, f"{NAME}.t")

    @pytest.mark.parametrize("turn", range(2))
    def test_the_database_dropped_and_made_again(self, driver, turn):
        with closing(SYNC[driver](database=NAME, **PLACE)) as connection:
            check(connection)
            cursor = connection.cursor()
            for sql in (
                f"DROP DATABASE {NAME}",
                f"CREATE DATABASE /*!32312 IF NOT EXISTS*/ `{NAME}`",
                f"USE {NAME}",
            ):
                cursor.execute(sql)
            cursor.execute("CREATE TABLE own (n INT)")
            cursor.execute("SHOW TABLES")
            assert list(cursor.fetchall()) == [("own",)]

    def test_a_schema_in_sqlalchemy(self, driver):
        engine = sqlalchemy.create_engine(f"mysql+{driver}{URL}?charset=utf8mb4")
        with engine.begin() as connection:
            table = sqlalchemy.Table("t", sqlalchemy.MetaData(), schema=SECOND, autoload_with=connection)
            connection.execute(table.insert().values(n=5))
            assert connection.scalars(table.select()).all() == [5]
        engine.dispose()

    def test_sqlalchemy(self, driver):
        engine = sqlalchemy.create_engine(f"mysql+{driver}{URL}")
        with closing(engine.raw_connection()) as connection:
            check(connection)
        engine.dispose()


@pytest.mark.skipif("mysqldb" not in SYNC, reason="mysqlclient is not installed")
def test_mysqlclient_by_position():
    from MySQLdb.connections import Connection

    with Connection("127.0.0.1", "app", "secret", NAME, PORT) as connection:
        check(connection)


@pytest.mark.parametrize("turn", range(3))
def test_made_at_import(turn):
    check(AT_IMPORT)


@pytest.mark.parametrize("turn", range(3))
def test_reconnecting(turn):
    DEFERRED.connect()
    with closing(DEFERRED):
        check(DEFERRED)


def test_a_live_connections_own_address():
    with pymysql.connect(database=NAME, **PLACE) as first:
        place = {name: getattr(first, name) for name in PLACE}
        with pymysql.connections.Connection(database=first.db, **place) as second:
            check(second)


@pytest.mark.db_live
def test_a_reconnect_starts_from_the_applications_address():
    connection = pymysql.connect(database=NAME, **PLACE)
    connection.close()
    with MYSQL_CONFIG.bypass(), pytest.raises(pymysql.OperationalError, match="Can't connect"):
        connection.connect()
    assert (connection.port, connection.db) == (PORT, NAME)


@pytest.mark.db_live
def test_other_names_are_left_alone():
    with pytest.raises(pymysql.OperationalError, match="Can't connect"):
        pymysql.connect(database="unlisted", **PLACE)


@pytest.mark.db_live
def test_select_db_leaves_a_server_that_is_not_ours(mysql_server):
    def forward():
        with (
            listener.accept()[0] as near,
            socket.create_connection((mysql_server.host, mysql_server.port)) as far,
        ):
            while data := (ready := select.select([near, far], [], [])[0][0]).recv(65536):
                (far if ready is near else near).sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=forward, daemon=True).start()
        login = {"user": mysql_server.user, "password": mysql_server.password, "ssl_disabled": True}
        with MYSQL_CONFIG.bypass():
            it = pymysql.connect(host="127.0.0.1", port=listener.getsockname()[1], database="mysql", **login)
        with it:
            assert it.port == listener.getsockname()[1]
            it.select_db(NAME)
            assert it.port != listener.getsockname()[1]
            check(it)


async def check_async(connection, name=NAME):
    async with connection.cursor() as cursor:
        await cursor.execute(READ)
        row = await cursor.fetchone()
        await cursor.execute(WRITE)
    await connection.commit()
    expect(row, name)


def test_aiomysql():
    async def main():
        async with early_aiomysql(
            "127.0.0.1", "app", "secret", NAME, PORT, ssl=ssl.create_default_context()
        ) as it:
            it.close()
            await it.ping(reconnect=True)
            await check_async(it)
            await it.select_db(SECOND)
            await check_async(it, SECOND)
            async with it.cursor() as cursor:
                assert await cursor.execute(f"SELECT * FROM {NAME}.t") == 1

    asyncio.run(main())


def test_aiomysql_pool():
    async def main():
        async with aiomysql.create_pool(db=NAME, **PLACE) as pool, pool.acquire() as connection:
            await check_async(connection)

    asyncio.run(main())


@pytest.mark.parametrize("driver", ["aiomysql", "asyncmy"])
def test_async_under_sqlalchemy(driver):
    async def main():
        engine = create_async_engine(f"mysql+{driver}{URL}")
        async with engine.begin() as connection:
            expect((await connection.exec_driver_sql(READ)).one())
        await engine.dispose()

    asyncio.run(main())


@pytest.fixture(scope="module", params=[True, False], ids=["pure", "c"])
def connector(request):
    return partial(early_connector, use_pure=request.param)


@pytest.fixture(scope="module")
def kept(connector):
    with connector(database=NAME, **PLACE) as connection:
        yield connection


class TestConnector:
    @pytest.mark.parametrize(
        "arguments",
        [
            {"db": NAME},
            {"database": NAME, "unix_socket": "/absent/socket"},
            {"database": NAME, "ssl_ca": "/absent/ca.pem", "ssl_verify_cert": True},
            {"database": NAME, "auth_plugin": "mysql_clear_password", "password1": "other"},
            {"database": NAME, "failover": [{"host": "127.0.0.1", "port": PORT}]},
        ],
    )
    def test_naming_and_reconnecting(self, connector, arguments):
        with connector(**PLACE | arguments) as connection:
            connection.reconnect()
            check(connection)

    def test_option_file(self, connector, option_file):
        with connector(option_files=option_file) as connection:
            check(connection)

    def test_pool(self, connector, request):
        with connector(pool_name=str(id(request)), pool_size=1, database=NAME, **PLACE) as connection:
            connection.reset_session()
            check(connection)

    @pytest.mark.parametrize(
        "select",
        [
            lambda it: setattr(it, "database", SECOND),
            lambda it: it.cmd_init_db(database=SECOND),
            lambda it: it.cursor().execute(f"USE `{SECOND}`"),
            lambda it: it.cmd_change_user("other", "secret", SECOND),
            lambda it: it.connect(database=SECOND),
        ],
    )
    def test_selecting(self, connector, select):
        with connector(database=NAME, **PLACE) as connection:
            select(connection)
            check(connection, SECOND)

    @pytest.mark.parametrize("prepared", [False, True])
    def test_qualified_names(self, connector, prepared):
        with connector(**PLACE) as connection:
            connection.cursor(prepared=prepared).executemany(f"INSERT INTO {NAME}.t VALUES (%s)", [[1], [2]])
            assert connection.info_query(f"SELECT count(*) FROM {NAME}.t") == (2,)

    @pytest.mark.db_live
    @pytest.mark.parametrize("turn", range(2))
    def test_a_transaction_that_is_left_open(self, kept, turn):
        check(kept)
        kept.cursor().execute(WRITE)

    @pytest.mark.db_live
    def test_a_reconnect_starts_from_the_applications_address(self, connector):
        connection = connector(database=NAME, **PLACE)
        with MYSQL_CONFIG.bypass(), pytest.raises(mysql.connector.Error, match=str(PORT)):
            connection.reconnect()


@pytest.mark.parametrize("pool", [{}, {"pool_name": "app", "pool_size": 1}])
def test_connector_asyncio(option_file, pool):
    async def check_once(connection, name):
        cursor = await connection.cursor()
        await cursor.execute(READ)
        expect((await cursor.fetchall())[0], name)

    async def main():
        place = {"database": NAME, **PLACE} if pool else {"option_files": option_file}
        it = await mysql.connector.aio.connect(
            ssl_cert="/absent/cert", ssl_key="/absent/key", **place, **pool
        )
        await it.reconnect()
        await check_once(it, NAME)
        await it.set_database(f"`{SECOND}`")
        await check_once(it, SECOND)
        await it.cmd_init_db(NAME)
        await check_once(it, NAME)
        await it.cmd_change_user("other", "secret", NAME)
        await check_once(it, NAME)
        cursor = await it.cursor(prepared=True)
        await cursor.execute(f"INSERT INTO {NAME}.t VALUES (%s)", [1])
        await it.commit()
        await it.disconnect()

    asyncio.run(main())
    with pymysql.connect(database=NAME, **PLACE) as connection:
        assert connection.cursor().execute("SELECT * FROM t") == 1


@pytest.mark.parametrize(
    "arguments",
    [{}, {"unix_socket": "/absent/socket"}, {"ssl": True, "password_creator": str}, {"stmt_cache_size": 4}],
)
def test_asyncmy(option_file, arguments):
    async def main():
        async with asyncmy.connect(read_default_file=option_file, **arguments) as it:
            await it.ensure_closed()
            await it.ping(reconnect=True)
            await check_async(it)
            await it.select_db(SECOND)
            await check_async(it, SECOND)
            async with it.cursor() as cursor:
                assert await cursor.execute(f"DELETE FROM {NAME}.t WHERE n = %s", [1]) == 1
                await cursor.execute(f"USE {NAME}")
            await check_async(it)

    asyncio.run(main())


def test_asyncmy_pool():
    async def main():
        async with asyncmy.create_pool(db=NAME, **PLACE) as pool, pool.acquire() as connection:
            await check_async(connection)

    asyncio.run(main())


@pytest.mark.parametrize(
    "code",
    [
        "import mysql.connector; mysql.connector.connect(**{place}).cmd_query({sql!r})",
        "import asyncio, asyncmy\n"
        "async def main(): await (await asyncmy.connect(**{place})).query({sql!r})\n"
        "asyncio.run(main())",
    ],
    ids=["connector", "asyncmy"],
)
def test_in_a_child(code):
    place = PLACE | {"database": NAME, "autocommit": True}
    subprocess.run([sys.executable, "-c", code.format(place=place, sql=WRITE)], check=True, timeout=120)
    with pymysql.connect(database=NAME, **PLACE) as connection:
        assert connection.cursor().execute("SELECT * FROM t") == 1
