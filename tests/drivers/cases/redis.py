"""A user's tests. Each way in must find the worker's slot empty, and leaves a key in it."""

import asyncio
import os
import subprocess
import sys

import pytest
import redis
import redis.asyncio
import valkey
from redis import Redis

from dbharness import REDIS_CONFIG, HarnessError

PORT = int(os.environ["APP_PORT"])
PLACE = {"host": "127.0.0.1", "port": PORT, "password": "secret"}
URL = f"://:secret@127.0.0.1:{PORT}"

EARLY_POOL = redis.ConnectionPool(db=1, **PLACE)
EARLY_VALKEY = valkey.from_url(f"valkeys{URL}/1")
REDIS_CONFIG.configure()
AT_IMPORT = Redis(db=1, **PLACE)
AT_IMPORT.ping()

WAYS = {
    "keyword": lambda module: module.Redis(db=1, **PLACE),
    "text": lambda module: module.Redis(**PLACE, db="1"),
    "path": lambda module: module.from_url(f"redis{URL}/1"),
    "query": lambda module: module.from_url(f"redis{URL}?db=1&protocol=2"),
    "tls": lambda module: module.from_url(f"rediss{URL}/1"),
    "socket": lambda module: module.from_url("unix:///absent/socket?db=1"),
    "pool": lambda module: module.Redis.from_pool(module.BlockingConnectionPool(db=1, **PLACE)),
    "provider": lambda module: module.Redis(
        host="127.0.0.1",
        port=PORT,
        db=1,
        credential_provider=redis.UsernamePasswordCredentialProvider("a", "b"),
    ),
}


@pytest.fixture(params=[redis, valkey], ids=["redis", "valkey"])
def library(request):
    """valkey also has its classes under the names that redis-py gives them."""
    return request.param


def values():
    """The key `k` of the application's databases 0, 1 and 2."""
    found = []
    for number in range(3):
        with Redis("127.0.0.1", PORT, number) as client:
            found.append(client.get("k"))
    return found


@pytest.mark.parametrize("way", WAYS)
def test_sync(library, way):
    with WAYS[way](library) as client:
        assert client.incr("k") == 1
        client.connection_pool.disconnect()
        assert client.incr("k") == 2
    assert values() == [None, b"2", None]


@pytest.mark.parametrize("way", WAYS)
def test_async(library, way):
    async def main():
        async with WAYS[way](library.asyncio) as client:
            assert await client.incr("k") == 1
            await client.connection_pool.disconnect()
            assert await client.incr("k") == 2

    asyncio.run(main())
    assert values() == [None, b"2", None]


@pytest.mark.parametrize("client", [AT_IMPORT, Redis(connection_pool=EARLY_POOL), EARLY_VALKEY] * 2)
def test_made_at_import(client):
    assert client.incr("k") == 1
    assert values() == [None, b"1", None]


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ([("SELECT", 2), ("SET", "k", "w")], [None, b"v", b"w"]),
        ([(b"select 0",), ("SET", "k", "w")], [b"w", b"v", None]),
        ([("MOVE", "k", b"0")], [b"v", None, None]),
        ([("COPY", "k", "k", "REPLACE", "db", 2)], [None, b"v", b"v"]),
    ],
)
@pytest.mark.parametrize("how", ["plain", "pipeline", "async"])
def test_numbers_in_commands(library, commands, expected, how):
    async def main():
        async with (
            library.asyncio.Redis(db=1, **PLACE) as client,
            client.pipeline(transaction=False) as pipeline,
        ):
            for command in [("SET", "k", "v"), *commands]:
                pipeline.execute_command(*command)
            await pipeline.execute()

    if how == "async":
        asyncio.run(main())
    else:
        with library.Redis(db=1, **PLACE) as client:
            sender = client.pipeline(transaction=False) if how == "pipeline" else client
            for command in [("SET", "k", "v"), *commands]:
                sender.execute_command(*command)
            if how == "pipeline":
                sender.execute()
    assert values() == expected


@pytest.mark.db_live
def test_select_in_a_transaction():
    with Redis(db=1, **PLACE) as client:
        client.pipeline().select(2).set("k", "v").execute()
    assert values() == [None, None, b"v"]


@pytest.mark.db_live
def test_swapdb():
    with Redis(db=1, **PLACE) as client:
        client.set("k", "v")
        client.swapdb(1, 0)
    assert values() == [b"v", None, None]


def test_a_bare_connection_may_select_before_it_connects(library):
    connection = library.Connection(**PLACE)
    for command in (("SELECT", 2), ("SET", "k", "v")):
        connection.send_command(*command)
        connection.read_response()
    connection.disconnect()
    assert values() == [None, None, b"v"]


def test_flushall_and_reset_are_refused(library):
    async def main():
        async with library.asyncio.Redis(**PLACE) as client:
            await client.flushall()

    with library.Redis(**PLACE) as client:
        client.set("k", "v")
        pipeline = client.pipeline().delete("k").flushall()
        spelled = lambda: client.execute_command(b"flushAll ASYNC")  # noqa: E731
        for attempt in (client.flushall, pipeline.execute, spelled, lambda: asyncio.run(main())):
            with pytest.raises(HarnessError, match="db_node_mutex"):
                attempt()
        with pytest.raises(HarnessError, match="slot 0"):
            client.execute_command("RESET")
        assert client.get("k") == b"v"


def test_scripts_that_leave_the_slot_are_refused(library):
    with library.Redis(**PLACE) as client:
        for attempt, reason in [
            (lambda: client.eval("redis.call('select', 0) return 1", 0), "calls SELECT"),
            (lambda: client.script_load('return redis.pcall( "MOVE", KEYS[1], 0)'), "calls MOVE"),
            (lambda: client.function_load("redis.call('swapdb', 0, 1)", replace=True), "calls SWAPDB"),
            (lambda: client.pipeline().eval("redis.call('FlushAll')", 0).execute(), "db_node_mutex"),
        ]:
            with pytest.raises(HarnessError, match=reason):
                attempt()
        harmless = """-- redis.call('select', 0)\nreturn "redis.call('move')" """
        assert client.eval(harmless, 0) == b"redis.call('move')"


@pytest.mark.db_live
def test_bypass(library):
    with REDIS_CONFIG.bypass(), pytest.raises(library.ConnectionError, match=str(PORT)):
        library.Connection(**PLACE).connect()


def test_valkey_in_a_child():
    code = f"import valkey; valkey.Valkey(db=1, **{PLACE}).incr('k')"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)
    assert values() == [None, b"1", None]
