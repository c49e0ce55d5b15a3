"""The Redis admin as users meet it, through a child pytest."""

import re

import pytest

CONFTEST = """
import redis
from dbharness import REDIS_CONFIG

def seed(name, url):
    with open("seeds.log", "a") as log:
        log.write("x")
    with redis.Redis.from_url(url) as client:
        client.set("seed", 1)

REDIS_CONFIG.configure(migrate=seed)
"""
TESTS = """
import pytest
import redis

@pytest.fixture(scope="class")
def shared(redis_url):
    with redis.Redis.from_url(redis_url) as client:
        client.set("shared", 1)

@pytest.mark.parametrize("turn", range(2))
class TestWithFixture:
    def test_it(self, shared, redis_client, turn):
        assert sorted(redis_client.keys()) == [b"seed", b"shared"]
        redis_client.flushdb()

def test_without(redis_client):
    assert redis_client.keys() == [b"seed"]

def test_fails(redis_client):
    redis_client.set("clue", 1)
    assert False
"""


@pytest.mark.parametrize("site", ["redis"], indirect=True)
def test_seeds_fixtures_kept_copies_and_foreign_keys(project, site):
    project.write("conftest.py", CONFTEST)
    project.write("test_it.py", TESTS)
    for slot in (0, 4):
        site.client(slot).set("theirs", 1)
    result = project.run("-n2", "--db-keep-failed", env={"DBHARNESS_REDIS_URL": site.server.url})
    result.assert_outcomes(passed=3, failed=1)
    kept = re.search(r"kept the database of \S+test_fails: \S+/(\d)", result.stdout.str())[1]
    assert sorted(site.client(kept).keys()) == [b"clue", b"seed"]
    assert site.used() == ["db0", f"db{kept}", "db4"]
    assert [site.client(slot).keys() for slot in (0, 4)] == [[b"theirs"], [b"theirs"]]
    assert (project.path / "seeds.log").read_text() == "x"


AT_THE_SERVERS_ADDRESS = """
import os
import pytest
import redis
from dbharness import REDIS_CONFIG, HarnessWarning

REDIS_CONFIG.configure(databases=os.environ["LISTED"].split())
URL = os.environ["DBHARNESS_REDIS_URL"].rstrip("/")

def app(number, host="127.0.0.1"):
    return redis.Redis.from_url(f"{URL.replace('127.0.0.1', host)}/{number}")

def test_plain():
    app(0).set("k", "zero")
    assert app(0).client_info()["db"] == 4
    assert app(4).get("k") is None
    assert app(4).client_info()["db"] == 3
    connection = redis.Redis.from_url(f"{URL}/0", single_connection_client=True).connection
    assert app(connection.db).get("k") == b"zero"

def test_spelled_otherwise(redis_client):
    redis_client.set("k", "zero")
    assert [app(number, "localhost").get("k") for number in (0, 4)] == [b"zero", None]

def test_listed(redis_client):
    redis_client.set("k", "zero")
    assert [app(number).get("k") for number in (0, 4)] == [b"zero", None]

def test_told():
    slot = REDIS_CONFIG.maybe_reroute(0)
    app(0).set("k", "zero")
    assert REDIS_CONFIG.maybe_reroute(slot) == slot
    assert app(slot, "localhost").get("k") == b"zero"
    url = REDIS_CONFIG.maybe_reroute_uri(f"{URL}/1")
    redis.Redis.from_url(url).set("k", "one")
    assert app(1).get("k") == b"one"

def test_too_late(request):
    assert app(0).ping() and app(4).ping()
    with pytest.warns(HarnessWarning, match="databases=.0, 4."):
        request.getfixturevalue("redis_url")
"""


@pytest.mark.parametrize("site", ["redis"], indirect=True)
@pytest.mark.parametrize("case", ["plain", "spelled_otherwise", "listed", "told", "too_late"])
def test_a_number_that_is_also_a_slot(project, site, case):
    project.write("test_it.py", AT_THE_SERVERS_ADDRESS)
    env = {"DBHARNESS_REDIS_URL": site.server.url, "LISTED": "0 4" * (case == "listed")}
    project.run(f"test_it.py::test_{case}", env=env).assert_outcomes(passed=1)
