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
