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
