"""The proxy in front of a real server."""

import contextlib
import importlib
import secrets
import struct
from dataclasses import replace

import pymysql
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dbharness.cassette.cassette import CassetteMode
from dbharness.errors import CassetteMissError, NotReplayableError
from dbharness.families import runtime
from dbharness.families.address import Address
from dbharness.proxy.mysql import MysqlProxy, handshake, results
from dbharness.proxy.mysql import connection as commands
from dbharness.proxy.mysql.connection import MysqlConnection
from dbharness.proxy.mysql.framing import MysqlFramer, string
from tests.families.rig import Rig
from tests.support.programs import needs_mysqlclient

fuzz = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))


def rows(connection, sql):
    with connection.cursor() as cursor:
        cursor.execute(sql)
        return list(cursor.fetchall())


@pytest.fixture
def real(live_mysql):
    return Address(live_mysql.host, live_mysql.port, live_mysql.user, live_mysql.password)


@pytest.fixture
def name():
    return f"proxy_test_{secrets.token_hex(4)}"


@pytest.fixture
def direct(real, name):
    with runtime.bypass():
        db = pymysql.connect(
            host=real.host, port=real.port, user=real.user, password=real.password, autocommit=True
        )
    for sql in (f"CREATE DATABASE {name}", f"USE {name}", "CREATE TABLE t (a INT)"):
        rows(db, sql)
    yield db
    rows(db, f"DROP DATABASE {name}")
    db.close()


@pytest.fixture
def rig(real, direct, name, tmp_path):
    with contextlib.closing(Rig(MysqlProxy(), tmp_path, real, {"shop": name})) as rig:
        yield rig


@pytest.fixture
def connect(rig):
    opened = []

    def connect(driver=pymysql, **options):
        opened.append(driver.connect(**{**rig.login, "user": "me", "database": "shop", **options}))
        return opened[-1]

    yield connect
    for connection in opened:
        if connection.open:
            connection.close()


@pytest.fixture
def raw(rig):
    """Opens a connection that sends any command, to the proxy or to `address`."""
    with contextlib.ExitStack() as stack:

        def raw(address=None):
            proxy = Address(**rig.login, user="me", database="shop")
            connection = stack.enter_context(contextlib.closing(MysqlConnection(address or proxy, 0, 45)))
            connection.ask_or_raise(commands.INIT_DB, (address or proxy).database.encode())
            return connection

        yield raw


@pytest.mark.parametrize("module", ["pymysql", pytest.param("MySQLdb", marks=needs_mysqlclient)])
@pytest.mark.parametrize("mode", [CassetteMode.LIVE, CassetteMode.RECORD, CassetteMode.VERIFY])
def test_no_way_in_without_the_password(rig, connect, real, mode, module):
    driver = importlib.import_module(module)
    cassette = rig.play(mode)
    for password in ("", "wrong", real.password):
        with pytest.raises(driver.OperationalError, match="Access denied"):
            connect(driver, password=password)
    assert cassette.failures == []


@needs_mysqlclient
def test_changing_the_user_takes_the_password_again(rig, connect):
    import MySQLdb

    connection = connect(MySQLdb)
    rows(connection, "SET @mine = 1")
    connection.change_user("you", rig.proxy.password, "shop")
    assert rows(connection, "SELECT @mine, COUNT(*) FROM t") == [(None, 0)]
    with pytest.raises(MySQLdb.OperationalError, match="Access denied"):
        connection.change_user("you", "wrong", "shop")


def test_any_password_replays_but_never_goes_live(rig, connect, direct):
    rig.play(CassetteMode.RECORD)
    rows(connect(), "SELECT 1")
    rig.play(CassetteMode.EXTEND)
    stranger = connect(password="wrong")
    assert rows(stranger, "SELECT 1") == [(1,)]
    for mode in (CassetteMode.EXTEND, CassetteMode.LIVE):
        rig.play(mode)
        with pytest.raises(pymysql.OperationalError, match="wrong password"):
            rows(stranger, "DROP TABLE t")
    assert rows(direct, "SHOW TABLES") == [("t",)]


def test_no_login_is_stored(rig, connect, real):
    rig.play(CassetteMode.RECORD)
    connection = connect()
    rows(connection, "SELECT 1")
    rig.play(CassetteMode.LIVE)
    assert b"SELECT 1" in rig.stored()
    for secret in (real.password.encode(), rig.proxy.password.encode(), connection.salt):
        assert secret not in rig.stored()


def test_a_login_that_the_server_turns_down(rig, connect, real):
    rig.real = replace(real, password="wrong")
    with pytest.raises(pymysql.OperationalError, match="Access denied"):
        connect()
    cassette = rig.play(CassetteMode.RECORD)
    with pytest.raises(pymysql.OperationalError, match="cannot be replayed"):
        connect()
    assert {type(failure) for failure in cassette.failures} == {NotReplayableError}


def test_an_unknown_database_is_replayed(rig, connect):
    for mode in (CassetteMode.RECORD, CassetteMode.REPLAY):
        cassette = rig.play(mode)
        with pytest.raises(pymysql.OperationalError, match="Unknown database"):
            connect(database="dbharness_never_made")
        assert cassette.failures == []


def test_a_session_outlives_a_miss(rig, connect):
    rig.play(CassetteMode.RECORD)
    connection = connect()
    rows(connection, "SELECT 1")
    cassette = rig.play(CassetteMode.REPLAY)
    with pytest.raises(pymysql.OperationalError, match=r"(?s)CassetteMissError.*SELECT 2"):
        rows(connection, "SELECT 2")
    connection.ping()
    assert rows(connection, "SELECT 1") == [(1,)]
    assert [type(failure) for failure in cassette.failures] == [CassetteMissError]


def test_the_real_connection_catches_up_with_what_was_replayed(rig, connect):
    rig.play(CassetteMode.RECORD)
    rows(connect(), "SET time_zone = '+05:00', sql_mode = 'ANSI_QUOTES'")
    rig.play(CassetteMode.LIVE, "live")
    connection = connect()
    rows(connection, "INSERT INTO t VALUES (1)")
    rig.play(CassetteMode.REPLAY)
    connection.rollback()
    connection.autocommit(True)
    rows(connection, "SET time_zone = '+05:00', sql_mode = 'ANSI_QUOTES'")
    rig.play(CassetteMode.LIVE, "live")
    assert rows(connection, 'SELECT (SELECT COUNT("a") FROM t), @@time_zone, @@autocommit') == [
        (0, "+05:00", 1)
    ]


def test_a_setting_that_a_procedure_changed_is_not_answered_from_a_shared_entry(rig, connect):
    for mode in (CassetteMode.RECORD, CassetteMode.REPLAY):
        rig.play(mode)
        connection = connect()
        before = rows(connection, "SELECT @@sql_mode")
        rows(connection, "PREPARE change_it FROM 'SET sql_mode = ANSI_QUOTES'")
        rows(connection, "EXECUTE change_it")
        assert before != rows(connection, "SELECT @@sql_mode") == [("ANSI_QUOTES",)]


def test_a_connection_that_was_killed_between_tests_is_opened_again(rig, connect, direct, name):
    def kill():
        others = (
            f"SELECT id FROM information_schema.processlist WHERE db = '{name}' AND id <> CONNECTION_ID()"
        )
        rows(direct, "KILL {}".format(*rows(direct, others)[0]))
        while rows(direct, others):
            pass

    connection = connect(charset="latin1")
    rows(connection, "INSERT INTO t VALUES (1)")
    kill()
    rig.play(CassetteMode.LIVE)
    assert rows(connection, "SELECT COUNT(*), @@character_set_client FROM t") == [(0, "latin1")]
    kill()
    with pytest.raises(pymysql.OperationalError):
        connection.ping()


@needs_mysqlclient
def test_packets_over_16_mb(project):
    """On a server that the harness starts, whose limit allows them."""
    project.write(
        "test_large.py",
        """
        import MySQLdb
        import pymysql
        import pytest

        from dbharness import MYSQL_CONFIG

        MYSQL_CONFIG.configure(databases=["shop"])

        @pytest.mark.adbc_cassette
        def test_large():
            with pymysql.connect(database="shop") as db, db.cursor() as cursor:
                cursor.execute("SELECT LENGTH(%s), REPEAT('y', 17000000)", ["x" * 17_000_000])
                assert cursor.fetchone() == (17_000_000, "y" * 17_000_000)

        @pytest.mark.adbc_cassette
        def test_mysqlclient_skips_unread_rows_while_it_holds_the_gil():
            with MySQLdb.connect(database="shop") as db:
                db.query("SELECT 'first' UNION ALL SELECT REPEAT('y', 12000000)")
                assert db.use_result().fetch_row() == (("first",),)
                assert db.cursor().execute("SELECT 1") == 1
        """,
    )
    project.record(env={"DBHARNESS_SERVERS": "local"}).assert_outcomes(passed=2)
    project.replay().assert_outcomes(passed=2)


SELECT = b"SELECT ?, ? + 1, CAST('2020-02-29 01:02:03.5' AS DATETIME(6)), CAST('-30:00' AS TIME), 0.5e0, ?"


def prepare(connection, sql=SELECT):
    connection.command(commands.PREPARE, sql)
    return struct.pack("<I", connection.read(results.read_description())[0])


def execute(connection, statement, number, typed=True):
    """The payloads of the row and the end, undecoded. The third parameter is sent ahead, in two parts."""
    for part in (b"\xff", b"long"):
        connection.command(commands.LONG_DATA, statement + b"\2\0" + part)
    types = b"\1\xfd\0\x08\0\xfc\0" if typed else b"\0"
    data = string("é".encode()) + struct.pack("<q", number)
    connection.command(commands.EXECUTE, statement + b"\0\1\0\0\0\0" + types + data)
    return [connection.receive() for _ in range(10)][-2:]


def test_prepared_statements_replay_warm_or_cold_as_the_server_answers(rig, raw, real, name):
    server = raw(replace(real, database=name))
    expected = [execute(server, prepare(server), number) for number in (-7, 8)]
    assert b"\xfflong" in expected[0][0]
    warm = raw()
    prepare(warm, b"SELECT 'so that the numbers differ'")
    statement = prepare(warm)
    rig.play(CassetteMode.RECORD)
    raw()
    assert [execute(warm, statement, -7), execute(warm, statement, 8, typed=False)] == expected
    cassette = rig.play(CassetteMode.REPLAY)
    cold = raw()
    assert [execute(cold, prepare(cold), number) for number in (-7, 8)] == expected
    assert cassette.failures == []
    cold_statement = prepare(cold)
    rig.play(CassetteMode.LIVE)
    assert execute(cold, cold_statement, 8) == expected[1]


def test_a_reset_forgets_the_session(raw):
    connection = raw()
    for sql in (b"SET @a = 1, time_zone = '+05:00'", b"BEGIN", b"INSERT INTO t VALUES (1)"):
        connection.ask_or_raise(commands.QUERY, sql)
    connection.ask_or_raise(commands.RESET, b"")
    assert connection.ask(commands.QUERY, b"SELECT @a, @@time_zone, COUNT(*) FROM t")[1] == [
        None,
        "SYSTEM",
        "0",
    ]


@settings(fuzz, max_examples=100)
@given(st.binary(max_size=60), st.booleans())
def test_a_bad_login_gets_no_further(rig, data, framed):
    cassette = rig.play(CassetteMode.LIVE)
    framer = MysqlFramer()
    head = handshake.MysqlLogin(handshake.BASIC, 45).head()
    framer.feed(
        rig.answer_to(MysqlFramer().frames([head + data, b"\3SELECT 1", b"\3SELECT 1"]) if framed else data)
    )
    assert {payload[0] for payload in iter(framer.next, None)} <= {10, 0xFE, 0xFF}
    assert cassette.failures == []


# Not those that act on the whole server, or on another connection.
HARMLESS = st.sampled_from([code for code in range(34) if code not in (7, 8, 12, 13)])


@settings(fuzz, max_examples=100)
@given(st.lists(st.tuples(HARMLESS, st.sampled_from([b"", b"\1\0\0\0"]), st.binary(max_size=12)), max_size=4))
def test_bad_commands_never_break_the_proxy(rig, raw, script):
    cassette = rig.play(CassetteMode.LIVE)
    connection = raw()
    prepare(connection, b"SELECT ?")
    data = b"".join(MysqlFramer().frames([bytes([code]) + number + rest]) for code, number, rest in script)
    connection.socket.settimeout(30)
    rig.answer_to(data, connection.socket)
    assert cassette.failures == []
