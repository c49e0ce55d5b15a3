"""A slot is emptied without FLUSHDB where that command is refused, or could drop search indexes."""

from unittest import mock

import pytest

from dbharness.families.redis.emptying import empty_slot


def hello(*modules):
    return [b"server", b"redis", b"modules", [[b"name", name, b"ver", 1] for name in modules]]


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        (hello(), ["FLUSHDB"]),
        (hello(b"vectorset", b"ReJSON"), ["FLUSHDB"]),
        (hello(b"ReJSON", b"search"), ["SCAN", "UNLINK"]),
        (hello(b"ft"), ["SCAN", "UNLINK"]),
        ([b"server", b"one that lists no modules"], ["SCAN", "UNLINK"]),
    ],
)
def test_the_modules_decide_how_a_slot_is_emptied(reply, expected):
    connection = mock.Mock()
    connection.call.return_value = reply
    connection.in_slot.return_value = [(b"0", [b"key"])]
    empty_slot(connection, 3)
    sent = [(slot, commands[0][0]) for (slot, commands), _ in connection.in_slot.call_args_list]
    assert sent == [(3, command) for command in expected]


@pytest.mark.parametrize("obstacle", ["FLUSHDB is renamed", "FLUSHDB is denied", "HELLO is renamed"])
def test_reset_keep_truncate_and_release_work_without_a_flush(site, obstacle):
    if obstacle == "FLUSHDB is denied":
        site.client(0).execute_command("ACL", "SETUSER", "default", "-flushdb")
    else:
        site.restart_with(f'rename-command {obstacle.split()[0]} ""')
    site.client(0).set("mine", 1)
    database = site.acquire(lambda client: client.set("seed", 1))
    client = site.client(database)
    client.mset({b"\xff key %d" % number: 1 for number in range(2500)})
    kept = database.keep("a failed test")
    database.reset()
    assert client.keys() == [b"seed"]
    assert len(site.admin().truncate(kept).tables) == 2501
    database.close()
    assert site.used() == ["db0"]
    assert site.client(0).info("commandstats").get("cmdstat_flushdb", {}).get("calls", 0) == 0


FLUSHING = """
import pytest
import redis

def fill(client):
    client.mset({b"\\xff key %d" % number: 1 for number in range(1500)})

@pytest.fixture(params=[2, 3])
def client(request, redis_url):
    with redis.Redis.from_url(redis_url, protocol=request.param) as client:
        fill(client)
        yield client

def test_alone(client):
    assert client.flushdb(asynchronous=True) is True
    assert client.dbsize() == 0

@pytest.mark.parametrize("transaction", [False, True])
def test_pipeline(client, transaction):
    pipeline = client.pipeline(transaction).set("before", 1).flushdb().set("after", 1)
    assert pipeline.execute() == [True, True, True]
    assert client.keys() == [b"after"]

def test_script(client):
    client.eval("return redis.call('flushdb')", 0)
"""


@pytest.mark.parametrize("site", ["redis"], indirect=True)
def test_the_applications_flushdb_empties_only_its_slot(project, site):
    # HELLO is needed for protocol 3, so a conftest stands in for the list of modules.
    project.write(
        "conftest.py",
        "from dbharness import REDIS_CONFIG\n"
        "from dbharness.families.redis import emptying\n"
        "emptying.may_have_search_module = lambda connection: True\n"
        "REDIS_CONFIG.configure()\n",
    )
    project.write("test_it.py", FLUSHING)
    project.ini(db_cassettes="all")
    site.client(0).set("theirs", 1)
    for mode in ("off", "all"):
        result = project.run(f"--db-record={mode}", env={"DBHARNESS_REDIS_URL": site.server.url})
        result.assert_outcomes(passed=6, failed=2)
        result.stdout.fnmatch_lines(["*This Lua script calls FLUSHDB, which would drop*"])
    assert site.client(0).keys() == [b"theirs"]
    assert site.client(0).info("commandstats").get("cmdstat_flushdb", {}).get("calls", 0) == 0
    stored = b"".join(project.cassettes().values())
    assert b"FLUSHDB" in stored
    assert b"UNLINK" not in stored
    project.replay("-k", "not script").assert_outcomes(passed=6)
