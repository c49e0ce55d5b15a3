"""Baselines, layers and seeds."""

import contextlib
import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import redis

from dbharness.errors import ConfigError
from dbharness.families.admin import TruncateResult
from tests.families.reset_log import logged_reset

BIG = [f"member {n}" for n in range(700)]
WRITES = [
    "SET text x", "SET new x EX 50", "PERSIST brief", "EXPIRE text 50", "DEL list", "RENAME set hash",
    "FLUSHDB", "LPOP list", "SPOP set", "HSET hash a 2", "ZINCRBY scores 1 a", "XADD stream * b 2",
    "XREADGROUP GROUP group me STREAMS stream >",
]  # fmt: skip


def seed(client):
    client.mset({"text": "a", b"\xff\0": b"\xfe"})
    client.set("brief", 1, ex=1000)
    client.rpush("list", 1, 2)
    client.sadd("set", *BIG)
    client.hset("hash", mapping=dict.fromkeys(BIG, 1))
    client.zadd("scores", {"a": 1.5})
    client.xadd("stream", {"a": 1}, id="1-1")
    client.xgroup_create("stream", "group", 0)


def dump(client):
    readers = {
        b"string": client.get,
        b"list": lambda key: client.lrange(key, 0, -1),
        b"set": client.smembers,
        b"hash": client.hgetall,
        b"zset": lambda key: client.zrange(key, 0, -1, withscores=True),
        b"stream": lambda key: (client.xrange(key), client.xinfo_groups(key)),
    }
    keys = client.keys()
    return {key: (readers[client.type(key)](key), (client.ttl(key) + 100) // 200) for key in keys}


def test_random_changes_are_undone(site):
    seed(site.client(1))
    baseline = dump(site.client(1))
    database = site.acquire(seed)
    client, chance = site.client(database), random.Random(0)
    for _ in range(20):
        for command in chance.sample(WRITES, chance.randint(1, 6)):
            with contextlib.suppress(redis.ResponseError):
                client.execute_command(*command.split())
        assert database.reset() == []
        assert dump(client) == baseline
        assert (client.ttl("text"), client.exists("new")) == (-1, 0)
    assert database.checkpoint() is None


@pytest.mark.parametrize(("first_to_go", "left"), [(0, [b"newer"]), (1, [b"base", b"older"])])
def test_layers_go_in_any_order(site, first_to_go, left):
    database = site.acquire(lambda client: client.set("base", 1))
    client = site.client(database)
    client.sadd("older", *BIG)
    layers = [database.checkpoint()]
    database.reset()
    client.set("newer", 1)
    client.delete("base")
    layers.append(database.checkpoint())
    client.flushdb()
    database.reset()
    assert sorted(client.keys()) == [b"newer", b"older"]
    for layer, expected in [(layers[first_to_go], left), (layers[1 - first_to_go], [b"base"])]:
        database.release(layer)
        database.reset()
        assert sorted(client.keys()) == expected


def test_a_fixture_may_only_set_an_expiry(site):
    database = site.acquire(lambda client: client.set("a", 1, ex=9000))
    client = site.client(database)
    client.expire("a", 500)
    database.checkpoint()
    database.reset()
    assert 400 < client.ttl("a") <= 500


def test_seeding_runs_once_and_again_when_an_input_changes(site):
    calls = []

    def count(client):
        calls.append(client)
        client.set("n", len(calls))

    with ThreadPoolExecutor() as pool:
        databases = list(pool.map(lambda _: site.acquire(count, key="old"), range(3)))
    databases.append(site.acquire(count, key="new"))
    assert [site.client(database).get("n") for database in databases] == [b"1", b"1", b"1", b"2"]
    assert len(site.client(0).function_list("dbharness_seed_*")) == 1


def test_a_seed_that_fails_leaves_nothing(site):
    with pytest.raises(redis.ResponseError):
        site.acquire(lambda client: (client.set("a", "x"), client.incr("a")))
    assert (site.used(), site.acquire().name) == ([], "4")


def test_sql_files_are_refused(site):
    with pytest.raises(ConfigError, match=r"cannot run seed\.sql"):
        site.acquire(files=(Path("seed.sql"),))


def test_truncate_empties_the_slot_that_it_is_given(site):
    for slot in (0, 2):
        site.client(slot).mset({"b": 1, b"a\xff": 1})
    admin = site.admin()
    assert admin.truncate("2") == TruncateResult(True, ("a\\xff", "b"))
    assert admin.truncate("99") == TruncateResult(False)
    assert site.used() == ["db0"]


def test_the_log_counts_the_restored_keys(site, caplog):
    database = site.acquire(lambda client: client.mset({"token:hunter2": 1, "other": 2}))
    assert logged_reset(caplog, database) == ["emptying the slot, and restoring 2 keys"]
