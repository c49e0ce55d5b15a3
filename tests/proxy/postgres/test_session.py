"""The protocol as a client meets it, against a real server."""

import struct

import psycopg
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dbharness.cassette.cassette import CassetteMode
from dbharness.errors import CassetteMissError
from dbharness.proxy.postgres import framing, relay
from dbharness.proxy.postgres.connection import PostgresConnection
from dbharness.proxy.postgres.framing import FLUSH, SYNC, Bind, Parse, message, query
from dbharness.proxy.postgres.stream import MessageStream
from tests.proxy.postgres.rig import STARTUP, until_ready


def one(connection, sql, *params):
    return connection.execute(sql, params or None).fetchone()[0]


@pytest.mark.parametrize("mode", [CassetteMode.LIVE, CassetteMode.RECORD, CassetteMode.VERIFY])
def test_a_wrong_password_does_not_reach_the_server(rig, mode):
    rig.play(mode)
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        rig.connect(password="wrong")
    assert rig.ready_calls == 0


def test_a_wrong_password_replays_and_never_goes_live(rig):
    rig.play(CassetteMode.RECORD)
    with rig.connect() as connection:
        assert one(connection, "SELECT 7") == 7
    rig.play(CassetteMode.REPLAY)
    rig.ready_calls = 0
    with rig.connect(password="wrong") as connection:
        assert one(connection, "SELECT 7") == 7
        for mode in (CassetteMode.EXTEND, CassetteMode.LIVE):
            rig.play(mode)
            with pytest.raises(psycopg.InternalError, match="wrong password"):
                connection.execute("SELECT 8")
    assert rig.ready_calls == 0


def test_the_opening_requests_are_answered(rig):
    client = MessageStream(rig.dial())
    for code in (framing.GSS, framing.SSL):
        client.send(framing.packet(code))
        assert client.socket.recv(1) == b"N"
    client.send(framing.packet(framing.VERSION + 2, b"user\0me\0_pq_.new\0on\0\0"))
    assert client.read() == (b"v", struct.pack("!ii", framing.VERSION, 1) + b"_pq_.new\0")
    client.close()
    with rig.connect(max_protocol_version="latest") as connection:
        assert one(connection, "SELECT 7") == 7


def test_a_miss_leaves_the_session_usable(rig):
    rig.play(CassetteMode.RECORD)
    with rig.connect() as connection:
        one(connection, "SELECT %s", 1)
        cassette = rig.play(CassetteMode.REPLAY)
        rig.ready_calls = 0
        with pytest.raises(psycopg.InternalError, match="CassetteMissError"), connection.transaction():
            one(connection, "SELECT %s", 2)
        with pytest.raises(psycopg.InternalError, match="CassetteMissError"):
            connection.cursor().executemany("SELECT %s", [[3], [4]])
        assert one(connection, "SELECT %s", 1) == 1
    assert [type(failure) for failure in cassette.failures] == [CassetteMissError] * 2
    assert rig.ready_calls == 0


def test_the_real_connection_catches_up_with_a_replayed_session(rig):
    rig.play(CassetteMode.RECORD)
    with rig.connect() as connection:
        connection.execute("SET TIME ZONE 'Asia/Dubai'")
        connection.execute("RESET work_mem; BEGIN; SAVEPOINT a")
    rig.play(CassetteMode.REPLAY)
    with rig.connect() as connection:
        rig.play(CassetteMode.LIVE)
        connection.execute("SET work_mem = '7MB'")
        connection.execute("BEGIN")
        connection.execute("CREATE TEMP TABLE left_open ()")
        rig.play(CassetteMode.REPLAY)
        for sql in (
            "ROLLBACK",
            "RESET work_mem",
            "SET TIME ZONE 'Asia/Dubai'",
            "BEGIN READ ONLY",
            "SAVEPOINT a",
        ):
            connection.execute(sql)
        rig.play(CassetteMode.LIVE)
        connection.execute("ROLLBACK TO a")
        shown = [one(connection, f"SHOW {name}") for name in ("TimeZone", "transaction_read_only")]
        assert shown == ["Asia/Dubai", "on"]
        assert one(connection, "SHOW work_mem") != "7MB"
        assert one(connection, "SELECT to_regclass('left_open')") is None


def test_a_rollback_undoes_a_setting_that_was_replayed(rig):
    with rig.connect() as connection:
        connection.execute("SET app.tenant = ''")
        rig.play(CassetteMode.REPLAY)
        connection.execute("BEGIN")
        connection.execute("SET app.tenant = 'a'")
        rig.play(CassetteMode.LIVE)
        assert one(connection, "SHOW app.tenant") == "a"
        connection.execute("ROLLBACK")
        assert one(connection, "SHOW app.tenant") == ""


def test_a_connection_that_was_ended_between_tests_is_opened_again(rig, live_postgres):
    with rig.connect() as connection, psycopg.connect(live_postgres.url, autocommit=True) as admin:
        connection.execute("SET work_mem = '7MB'")
        assert one(admin, "SELECT pg_terminate_backend(%s, 20000)", connection.info.backend_pid)
        rig.play(CassetteMode.LIVE)
        assert one(connection, "SHOW work_mem") == "7MB"
        assert one(connection, "SELECT pg_backend_pid()") == connection.info.backend_pid


def test_a_cancel_that_no_longer_comes_is_a_miss(rig, monkeypatch):
    rig.play(CassetteMode.RECORD)
    with rig.connect() as connection:
        connection.pgconn.send_query(b"SELECT pg_sleep(600)")
        while connection.pgconn.is_busy():
            connection.cancel_safe()
            connection.pgconn.consume_input()
        connection.close()
    rig.play(CassetteMode.REPLAY)
    monkeypatch.setattr(relay, "WAIT_SECONDS", 0)
    with rig.connect() as connection, pytest.raises(psycopg.InternalError, match="and now does not"):
        connection.execute("SELECT pg_sleep(600)")


def test_notices_during_a_long_copy_block_nothing(rig):
    with rig.connect() as connection:
        connection.execute(
            """CREATE TEMP TABLE big (text text);
            CREATE FUNCTION pg_temp.echo() RETURNS trigger LANGUAGE plpgsql
                AS $$ BEGIN RAISE NOTICE '%', NEW.text; RETURN NULL; END $$;
            CREATE TRIGGER echo BEFORE INSERT ON big FOR EACH ROW EXECUTE FUNCTION pg_temp.echo()"""
        )
        heard = []
        connection.add_notice_handler(lambda notice: heard.append(len(notice.message_primary)))
        with connection.cursor().copy("COPY big FROM STDIN") as copy:
            copy.write(("x" * 100_000 + "\n") * 200)
        assert heard == [100_000] * 200


def run(sql, *values, limit=0):
    bind = Bind("", "", (0,) * len(values), values, ())
    return (
        Parse("", sql, ()).write() + bind.write() + framing.describe_portal("") + framing.execute("", limit)
    )


TABLE = query("CREATE TEMP TABLE t (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)")
ROWS = query("SELECT n + 0 FROM t ORDER BY 1")
INSERT = run("INSERT INTO t VALUES ($1)", b"1")
CONVERSATIONS = {
    "suspended portal": [run("SELECT generate_series(1, 3)", limit=2) + framing.execute("", 2) + SYNC],
    "flush": [TABLE, INSERT + FLUSH + run("SELECT count(*) FROM t") + SYNC, ROWS],
    "skip after an error": [TABLE, INSERT + run("SELECT 1 / (random() * 0)::int") + INSERT + SYNC, ROWS],
    "error at sync": [TABLE, INSERT + INSERT + SYNC, ROWS],
    "begin in a pipeline": [TABLE, INSERT + run("BEGIN") + SYNC, query("ROLLBACK"), ROWS],
    "commit in a pipeline": [TABLE, INSERT + run("COMMIT") + INSERT + run("ROLLBACK") + SYNC, ROWS],
    "copy, extended": [
        TABLE,
        run("COPY t FROM STDIN") + SYNC + message(b"d", b"4\n") + message(b"c") + SYNC,
        ROWS,
    ],
    "copy in a batch": [
        TABLE,
        query("COPY t FROM STDIN; COPY t TO STDOUT") + message(b"d", b"4\n") + message(b"c"),
    ],
    "empty": [run("") + SYNC, query(";")],
    "no such name": [framing.execute("p") + SYNC, message(b"D", b"Ss\0") + SYNC],
    "no transaction": [
        query("COMMIT"),
        query("SAVEPOINT a"),
        query("BEGIN"),
        query("BEGIN"),
        query("RELEASE a"),
    ],
    "aborted": [
        query("BEGIN; SAVEPOINT a; SELECT 1/0"),
        query("SELECT 1"),
        query("ROLLBACK TO a"),
        query("END"),
    ],
    "prepared in SQL": [
        query("PREPARE p AS SELECT 1"),
        query("EXECUTE p"),
        query("DEALLOCATE p"),
        query("EXECUTE p"),
    ],
    "settings": [query("SET TIME ZONE 'Asia/Dubai'; SET datestyle = german"), query("DISCARD ALL")],
}


def transcript(client, steps):
    """Without what may differ: the places in the server's source, and the order of ParameterStatus."""
    got = []
    for step in steps:
        client.send(step)
        replies = until_ready(client)
        got += sorted(reply for reply in replies if reply[0] == b"S")
        for kind, body in replies:
            if kind != b"S":
                got.append((kind, body.split(b"\0")[:4] if kind in b"EN" else body))
    client.close()
    return got


@pytest.mark.parametrize("name", CONVERSATIONS)
def test_the_proxy_answers_as_the_server_does(rig, address, name):
    expected = transcript(PostgresConnection(address, {}), CONVERSATIONS[name])
    for mode in (CassetteMode.LIVE, CassetteMode.RECORD, CassetteMode.REPLAY):
        cassette = rig.play(mode)
        assert transcript(rig.log_in(), CONVERSATIONS[name]) == expected, mode
        assert cassette.failures == []


valid = st.sampled_from([step for steps in CONVERSATIONS.values() for step in steps])
framed = st.builds(
    message, st.sampled_from([bytes([kind]) for kind in b"QPBDECSHFdcfp"]), st.binary(max_size=12)
)
streams = st.lists(valid | framed | st.binary(max_size=12), max_size=6).map(b"".join)


@settings(
    derandomize=True, deadline=None, database=None, max_examples=300, suppress_health_check=list(HealthCheck)
)
@given(stage=st.integers(0, 2), data=streams)
def test_bad_bytes_give_an_error_and_never_a_hang(rig, stage, data):
    if rig.cassettes.current.mode is CassetteMode.LIVE:
        rig.play(CassetteMode.RECORD)
        transcript(rig.log_in(), CONVERSATIONS["copy, extended"])
    cassette = rig.play(CassetteMode.REPLAY)
    rig.ready_calls = 0
    rig.answer_to(STARTUP * (stage == 1) + data, rig.log_in().socket if stage == 2 else None)
    assert not [failure for failure in cassette.failures if "The proxy failed" in str(failure)]
    assert rig.ready_calls == 0


def test_a_stranger_gets_little_room(rig):
    assert b"claims a length of 1048576" in rig.answer_to(STARTUP + b"p" + struct.pack("!i", 1 << 20))
    assert rig.cassettes.current.failures == []
