"""Marks and leases: which slot is taken, and which is left alone."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import redis

from dbharness.errors import OwnershipError, ServerError
from dbharness.families.migration import Migration

RUN = """
import sys
from dbharness.families.migration import Migration
from dbharness.families.redis.admin import RedisAdmin
from dbharness.servers.server import Server

admin = RedisAdmin(Server("redis", "redis", "127.0.0.1", int(sys.argv[1]), "", sys.argv[2]))
print(admin.acquire("", Migration("0")).name, flush=True)
sys.stdin.read()
"""


def kill_a_run(site):
    """Leave a slot with two keys that the run has seen, and return a client of it."""
    command = [sys.executable, "-c", RUN, str(site.server.port), site.server.password]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        client = site.client(run.stdout.readline())
        client.mset({"cart": 1, "user": 1})
        site.wait_until(lambda: client.function_list("dbharness_slot_*"))
        run.kill()
    site.wait_until(lambda: not client.pubsub_channels())
    return client


def test_highest_first_past_foreign_keys_and_never_slot_0(site):
    for slot in (2, 4):
        site.client(slot).set("theirs", slot)
    admin = site.admin()
    databases = [admin.acquire("", Migration(number)) for number in "01"]
    assert [database.name for database in databases] == ["3", "1"]
    assert site.used() == ["db2", "db4"]
    with pytest.raises(ServerError, match=r"of its 5, .* 2 are leased .* 2 hold other keys.*fewer workers"):
        site.acquire()
    site.client(3).set("ours", 1)
    databases[0].checkpoint()
    admin.close()
    assert (site.used(), site.client(0).function_list()) == (["db2", "db4"], [])
    assert site.acquire().name == "3"


def test_rivals_get_every_slot_once(site):
    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(lambda _: site.acquire().name, range(4))) == ["1", "2", "3", "4"]


def test_a_killed_runs_slot_is_taken_back(site):
    kill_a_run(site).delete("user")
    assert (site.acquire().name, site.used()) == ("4", [])


@pytest.mark.parametrize("key", ["cart", "theirs"])
def test_but_not_after_someone_wrote_to_it(site, key):
    client = kill_a_run(site)
    client.set(key, "precious")
    assert site.acquire().name == "3"
    assert (client.get(key), client.get("user")) == (b"precious", b"1")


def test_it_carries_on_after_a_restart_and_fails_without_a_server(site):
    admin = site.admin()
    database = admin.acquire("", Migration("0", call=lambda name: site.client(name).set("seed", 1)))
    site.stop()
    with pytest.raises(redis.ConnectionError):
        database.reset()
    site.start()
    database.reset()
    site.client(database).set("written", 1)
    database.reset()
    assert (site.client(database).keys(), site.acquire().name) == ([b"seed"], "3")
    site.stop()
    admin.close()


def test_the_same_slot_of_another_server_at_the_address_is_foreign(site):
    admin = site.admin()
    database = admin.acquire("", Migration("0"))
    with database._lock:  # Or its thread could lease the new server's slot while that is still empty.
        site.stop()
        site.start()
        site.client(database).set("precious", 1)
    with pytest.raises(OwnershipError, match="keys that may not be the tests'"):
        database.reset()
    admin.close()
    assert site.client(database).keys() == [b"precious"]


def test_a_lease_that_another_run_took_is_respected(site):
    admin = site.admin()
    database = admin.acquire("", Migration("0"))
    client = site.client(database)
    rival = site.undo.enter_context(site.client(0).pubsub())
    (owner,) = client.client_list("pubsub")
    rival.subscribe(*client.pubsub_channels())
    rival.get_message(timeout=30)
    client.client_kill_filter(_id=owner["id"])
    client.set("theirs", 1)
    with pytest.raises(OwnershipError, match="another run"):
        database.reset()
    admin.close()
    assert client.keys() == [b"theirs"]


def test_kept_copies_stay_until_a_later_run_lacks_slots(site):
    admin = site.admin()
    database = admin.acquire("", Migration("0"))
    site.client(database).set("cart", 1, ex=500)
    assert [database.keep(label) for label in "abc"] == ["3", "2", "1"]
    with pytest.raises(ServerError, match="no free database"):
        database.keep("d")
    admin.close()
    site.client(3).set("notes", 1)
    assert [site.acquire().name for _ in range(2)] == ["4", "2"]
    assert (site.used(), site.client(1).ttl("cart")) == (["db1", "db3"], -1)


def test_an_account_without_functions(site):
    site.client(0).execute_command("ACL", "SETUSER", "app", "on", ">x", "~*", "&*", "+@all", "-function")
    admin = site.admin(replace(site.server, user="app", password="x"))
    database = admin.acquire("", Migration("0", call=lambda name: site.client(name).set("seed", 1)))
    site.client(database).flushdb()
    database.reset()
    assert site.client(database).keys() == [b"seed"]
    admin.close()
    assert site.used() == []
