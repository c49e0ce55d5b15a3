"""A user's tests. Each way in must find the worker's slot empty, and leaves a key in it."""

import asyncio
import os

import pytest
import redis
import redis.asyncio
from redis import Redis

from dbharness import REDIS_CONFIG, HarnessError

PORT = int(os.environ["APP_PORT"])
PLACE = {"host": "127.0.0.1", "port": PORT, "password": "secret"}
URL = f"://:secret@127.0.0.1:{PORT}"

EARLY_POOL = redis.ConnectionPool(db=1, **PLACE)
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


def values():
    """The key `k` of the application's databases 0, 1 and 2."""
    found = []
    for number in range(3):
        with Redis("127.0.0.1", PORT, number) as client:
            found.append(client.get("k"))
    return found


@pytest.mark.parametrize("way", WAYS)
def test_sync(way):
    with WAYS[way](redis) as client:
        assert client.incr("k") == 1
        client.connection_pool.disconnect()
        assert client.incr("k") == 2
    assert values() == [None, b"2", None]


@pytest.mark.parametrize("way", WAYS)
def test_async(way):
    async def main():
        async with WAYS[way](redis.asyncio) as client:
            assert await client.incr("k") == 1
            await client.connection_pool.disconnect()
            assert await client.incr("k") == 2

    asyncio.run(main())
    assert values() == [None, b"2", None]


@pytest.mark.parametrize("client", [AT_IMPORT, Redis(connection_pool=EARLY_POOL)] * 2)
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
def test_numbers_in_commands(commands, expected, how):
    async def main():
        async with (
            redis.asyncio.Redis(db=1, **PLACE) as client,
            client.pipeline(transaction=False) as pipeline,
        ):
            for command in [("SET", "k", "v"), *commands]:
                pipeline.execute_command(*command)
            await pipeline.execute()

    if how == "async":
        asyncio.run(main())
    else:
        with Redis(db=1, **PLACE) as client:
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


def test_a_bare_connection_may_select_before_it_connects():
    connection = redis.Connection(**PLACE)
    for command in (("SELECT", 2), ("SET", "k", "v")):
        connection.send_command(*command)
        connection.read_response()
    connection.disconnect()
    assert values() == [None, None, b"v"]


def test_flushall_and_reset_are_refused():
    async def main():
        async with redis.asyncio.Redis(**PLACE) as client:
            await client.flushall()

    with Redis(**PLACE) as client:
        client.set("k", "v")
        pipeline = client.pipeline().delete("k").flushall()
        spelled = lambda: client.execute_command(b"flushAll ASYNC")  # noqa: E731
        for attempt in (client.flushall, pipeline.execute, spelled, lambda: asyncio.run(main())):
            with pytest.raises(HarnessError, match="db_node_mutex"):
                attempt()
        with pytest.raises(HarnessError, match="slot 0"):
            client.execute_command("RESET")
        assert client.get("k") == b"v"


def test_scripts_that_leave_the_slot_are_refused():
    with Redis(**PLACE) as client:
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
def test_bypass():
    with REDIS_CONFIG.bypass(), pytest.raises(redis.ConnectionError, match=str(PORT)):
        redis.Connection(**PLACE).connect()
