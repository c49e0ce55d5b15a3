"""The proxy in front of a server of this module's own, since the tests change its settings."""

import contextlib
import itertools
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import redis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from redis.backoff import NoBackoff
from redis.retry import Retry

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import NOT_SQL, Entry, Reply, Request
from dbharness.cassette.storage import files
from dbharness.errors import CassetteMissError
from dbharness.families import runtime
from dbharness.families.address import Address
from dbharness.proxy.redis import RedisProxy, blocking, channels, framing
from dbharness.proxy.redis.relay import RedisRelay
from tests.families.certificate import write_certificate
from tests.families.rig import Rig

PASSWORD = "the-servers-own-password"
fuzz = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))


@pytest.fixture(scope="module")
def home():
    home = Path(tempfile.mkdtemp())  # A socket's path must be short.
    write_certificate(home)
    yield home
    shutil.rmtree(home)


@pytest.fixture(scope="module")
def tls_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def server(server_programs, home, tls_port):
    (home / "redis.conf").write_text(
        f'port 0\nbind 127.0.0.1\nunixsocket {home}/socket\nrequirepass {PASSWORD}\nsave ""\n'
        f"user app on >apps-password ~* &* +@all\ntls-port {tls_port}\ntls-auth-clients no\n"
        "tls-cert-file cert.pem\ntls-key-file key.pem\n"
    )
    program = shutil.which("redis-server") or shutil.which("valkey-server")
    with subprocess.Popen([program, "redis.conf"], cwd=home, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not (home / "socket").exists():
            time.sleep(0.01)
        yield Address(str(home / "socket"), password=PASSWORD)
        process.terminate()


@pytest.fixture
def direct(server):
    with runtime.bypass(), redis.Redis(unix_socket_path=server.host, password=PASSWORD, db=5) as client:
        client.flushall()
        yield client


@pytest.fixture
def rig(server, direct, tmp_path):
    with contextlib.closing(Rig(RedisProxy(), tmp_path, server, {"0": "5", "1": "6"})) as rig:
        yield rig


@pytest.fixture
def connect(rig):
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(
            redis.Redis(**{**rig.login, "retry": Retry(NoBackoff(), 0), "socket_timeout": 30, **options})
        )


@pytest.mark.parametrize("mode", [CassetteMode.LIVE, CassetteMode.RECORD, CassetteMode.VERIFY])
@pytest.mark.parametrize("login", [b"", b"AUTH wrong\r\n", b"HELLO 3 AUTH default wrong\r\n", b"AUTH\r\n"])
def test_no_way_in_without_the_password(rig, mode, login):
    cassette = rig.play(mode)
    answer = rig.answer_to(login + b"SET a 1\r\nSUBSCRIBE a\r\nHELLO 3\r\n")
    assert answer.count(b"-NOAUTH") == 3
    assert (rig.ready_calls, cassette.failures) == (0, [])


def test_any_password_replays_but_never_goes_live(rig, connect, direct):
    rig.play(CassetteMode.RECORD)
    connect().set("a", 1)
    direct.flushdb()
    rig.play(CassetteMode.EXTEND)
    stranger = connect(password="wrong")
    assert stranger.set("a", 1)
    with pytest.raises(redis.ResponseError, match="wrong password"):
        stranger.set("b", 1)
    rig.play(CassetteMode.LIVE)
    with pytest.raises(redis.AuthenticationError):
        stranger.set("c", 1)
    assert direct.keys() == []


def test_no_password_is_stored(rig, connect):
    rig.play(CassetteMode.RECORD)
    client = connect()
    assert client.config_get("requirepass") == {"requirepass": ""}
    with pytest.raises(redis.ResponseError, match="cannot be replayed"):
        client.acl_list()
    rig.play(CassetteMode.LIVE)
    assert b"CONFIG GET requirepass" in rig.stored()
    assert PASSWORD.encode() not in rig.stored()
    assert rig.proxy.password.encode() not in rig.stored()


def test_a_named_account_over_tls(rig, connect, home, tls_port):
    options = {"ssl_ca_certs": str(home / "cert.pem")}
    rig.real = Address("localhost", tls_port, "app", "apps-password", options=options)
    assert connect().acl_whoami() in ("app", b"app")
    with connect().pubsub() as listener:
        listener.subscribe("news")
        next(listener.listen())
        connect().eval("redis.call('PUBLISH', 'news', ARGV[1])", 0, "x" * 100_000)
        assert next(listener.listen())["data"] == b"x" * 100_000


def test_a_server_that_cannot_be_used_fails_the_test(rig, connect, tls_port):
    rig.real = Address("localhost", tls_port, password=PASSWORD, options={"ssl": "true"})
    with pytest.raises(redis.ResponseError, match="CERTIFICATE_VERIFY_FAILED"):
        connect(protocol=2).get("a")
    assert PASSWORD not in str(rig.cassettes.current.failures[0])


def test_only_our_slots_are_reached(rig, connect, direct):
    client = connect()
    client.mset({"a": 1, "b": 2})
    assert client.move("a", 1)
    assert client.execute_command("COPY", "b", "DB", "db", "1")
    for command in ("SWAPDB 0 1", "FLUSHALL", "MOVE b -0", "SYNC"):
        with pytest.raises(redis.ResponseError):
            client.execute_command(*command.split())
    assert {name: facts["keys"] for name, facts in direct.info("keyspace").items()} == {"db5": 1, "db6": 2}


def test_a_session_outlives_a_miss(rig, connect):
    rig.play(CassetteMode.RECORD)
    client = connect()
    client.incr("a")
    cassette = rig.play(CassetteMode.REPLAY)
    with pytest.raises(redis.ResponseError, match=r"CassetteMissError.*GET b"):
        client.get("b")
    assert (client.ping(), client.incr("a")) == (True, 1)
    assert [type(failure) for failure in cassette.failures] == [CassetteMissError]


def test_a_connection_that_was_lost_between_tests_is_opened_again(rig, connect, direct):
    client = connect(db=1, client_name="pooled")
    client.set("a", 1)
    direct.client_kill_filter(_type="normal", skipme=True)
    rig.play(CassetteMode.LIVE)
    assert (client.get("a"), client.client_info()["name"]) == (b"1", "pooled")
    direct.client_kill_filter(_type="normal", skipme=True)
    with pytest.raises(redis.ConnectionError):
        client.get("a")


def test_a_discarded_transaction_is_not_carried_on(connect):
    client = connect(single_connection_client=True)
    for command in ("MULTI", "INCR a", "DISCARD"):
        client.connection.send_command(*command.split())
        client.connection.read_response()
    assert client.incr("a") == 1


def test_a_pipeline_larger_than_the_sockets_buffers(connect):
    client, pipe = connect(), connect().pipeline(transaction=False)
    for _ in range(40):
        pipe.set("a", b"x" * 500_000, get=True)
    assert sum(len(value or b"") for value in pipe.execute()) == 39 * 500_000 == 39 * client.strlen("a")


def test_a_strangers_message_reaches_only_a_live_test(rig, connect, direct):
    for mode, expected in ((CassetteMode.LIVE, [b"theirs", b"ours"]), (CassetteMode.RECORD, [b"ours"])):
        rig.play(mode)
        with connect().pubsub() as listener:
            listener.subscribe("news")
            next(listener.listen())
            assert direct.publish("news", "theirs") == 1
            assert connect().publish("news", "ours") == 1
            assert [one["data"] for one in itertools.islice(listener.listen(), len(expected))] == expected
    rig.play(CassetteMode.LIVE)
    assert b"theirs" not in rig.stored()


def test_an_expiry_event_is_refused(rig, connect, direct):
    direct.config_set("notify-keyspace-events", "Ex")
    cassette = rig.play(CassetteMode.RECORD)
    with connect().pubsub() as listener:
        listener.subscribe("__keyevent@0__:expired")
        next(listener.listen())
        connect().set("a", 1, px=20)
        while not cassette.failures:
            time.sleep(0.01)
    direct.config_set("notify-keyspace-events", "")
    assert "expiry of a key" in str(cassette.failures[0])


def test_a_wait_that_the_cassette_does_not_end_is_a_miss(rig, connect, monkeypatch):
    monkeypatch.setattr(blocking, "MAX_WAIT_SECONDS", 0.05)
    rig.play(CassetteMode.RECORD)
    client = connect()
    client.rpush("jobs", 1)
    client.blpop("jobs")
    rig.play(CassetteMode.REPLAY)
    client.rpush("jobs", 1)
    client.blpop("jobs")
    with pytest.raises(redis.ResponseError, match="CassetteMissError"):
        client.blpop("jobs")


def test_the_wait_of_a_client_that_has_left_does_not_reach_the_next_test(rig, connect, direct, monkeypatch):
    waiting, wake = [], threading.Event()

    def sleep(seconds):
        waiting.append(threading.current_thread())
        wake.wait(30)

    monkeypatch.setattr(blocking, "time", SimpleNamespace(monotonic=time.monotonic, sleep=sleep))
    rig.play(CassetteMode.RECORD)
    direct.rpush("jobs", 1, 2)
    connect(protocol=2).blpop("jobs")
    rig.play(CassetteMode.REPLAY)
    connect(protocol=2).blpop("jobs")
    with rig.dial() as client:
        client.sendall(f"AUTH {rig.proxy.password}\r\nBLPOP jobs 0\r\n".encode())
        assert client.recv(100) == b"+OK\r\n"
        while not waiting:
            time.sleep(0.01)
    cassette = rig.play(CassetteMode.LIVE)
    wake.set()
    waiting[0].join(30)
    assert (direct.lrange("jobs", 0, -1), cassette.used) == ([b"2"], False)


def test_a_blocked_client_ends_with_the_run(rig, direct):
    with rig.dial() as client:
        client.sendall(f"AUTH {rig.proxy.password}\r\nBLPOP jobs 0\r\n".encode())
        while not direct.info("clients")["blocked_clients"]:
            time.sleep(0.01)
        rig.close()
        while direct.info("clients")["blocked_clients"]:
            time.sleep(0.01)
        assert rig.answer_to(b"", client) == b"+OK\r\n"


def test_replies_can_be_turned_off(rig):
    script = f"AUTH {rig.proxy.password}\nCLIENT REPLY SKIP\nINCR a\nINCR a\nRESET\nINCR a\nQUIT\nPING\n"
    assert rig.answer_to(script.encode()).split()[:4] == [b"+OK", b":2", b"+RESET", b"-NOAUTH"]


@settings(fuzz, max_examples=300)
@given(st.text("ab*?[]^-\\", min_size=1, max_size=6), st.text("ab-]^\\", min_size=1, max_size=3))
def test_patterns_match_as_the_servers_do(direct, pattern, name):
    found = direct.pipeline().flushdb().set(name, 1).keys(pattern).execute()[2]
    assert channels.matches(pattern.encode(), name.encode()) == bool(found)


VOCABULARY = """AUTH HELLO SELECT MOVE COPY DB MULTI EXEC DISCARD WATCH UNWATCH CLIENT REPLY SETNAME ID
SCRIPT LOAD EXISTS EVAL EVALSHA SUBSCRIBE PSUBSCRIBE UNSUBSCRIBE PUBLISH PUBSUB NUMSUB CHANNELS
PING ECHO GET MGET HMGET HGETALL SCAN XREAD STREAMS BLMPOP CONFIG 0 1 2 3 a * [ __keyspace@0__:a"""


@settings(fuzz, max_examples=200)
@given(
    st.lists(st.lists(st.sampled_from(VOCABULARY.encode().split()), min_size=1, max_size=4), max_size=8),
    st.binary(max_size=12),
)
def test_nonsense_never_breaks_the_proxy(rig, script, tail):
    cassette = rig.play(CassetteMode.LIVE)
    login = [b"AUTH", rig.proxy.password.encode()]
    assert rig.answer_to(b"".join(map(framing.pack, [login, *script])) + b"*" + tail).startswith(b"+OK")
    assert [failure for failure in cassette.failures if "cannot queue" not in str(failure)] == []


def test_a_cassette_with_its_own_info_server_replays(rig, connect):
    """Format 1 stored it so."""
    request = Request("redis", "INFO server", dialect=NOT_SQL, database="rig/0")
    reply = Reply([{"value": "redis_version:5.0.1\r\nprocess_id:77\r\n"}])
    cassette = rig.play(CassetteMode.REPLAY)
    cassette.spec.path.mkdir()
    files.write(cassette.spec.path, [Entry(request, reply)])
    assert connect(protocol=2).info("server") == {"redis_version": "5.0.1", "process_id": 77}


@pytest.mark.parametrize("slow_command", ["RPUSH", "BLPOP"])
def test_a_wait_may_begin_before_or_after_the_write_that_ends_it(
    rig, connect, direct, monkeypatch, slow_command
):
    run = RedisRelay.run

    def run_slowly(relay, state, cassette, name, *rest):
        reply = run(relay, state, cassette, name, *rest)
        if name == slow_command:
            time.sleep(0.1)
        return reply

    monkeypatch.setattr(RedisRelay, "run", run_slowly)
    rig.play(CassetteMode.RECORD)
    waiter = connect(single_connection_client=True).connection
    waiter.send_command("BLPOP", "jobs", 5)
    while not direct.info("clients")["blocked_clients"]:
        time.sleep(0.01)
    connect().rpush("jobs", "a")
    assert waiter.read_response() == [b"jobs", b"a"]
    cassette = rig.play(CassetteMode.REPLAY)
    connect().rpush("jobs", "a")
    assert list(connect().blpop("jobs", 5)) == [b"jobs", b"a"]
    assert cassette.failures == []
