"""The conftest.py of the suite. Clients last for the session, so their connections are warm or cold, and
their scripts loaded or not, as the order of the tests has it."""

import asyncio

import pytest
import redis
import redis.asyncio

from dbharness import REDIS_CONFIG

REDIS_CONFIG.configure()


@pytest.fixture(scope="session")
def run():
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture(scope="session")
def clients(redis_url, run):
    plain = {version: redis.from_url(redis_url, protocol=version, client_name="suite") for version in (2, 3)}
    awaited = {version: redis.asyncio.from_url(redis_url, protocol=version) for version in (2, 3)}
    yield plain, awaited
    for version in (2, 3):
        plain[version].close()
        run(awaited[version].aclose())


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def protocol(request):
    return request.param


@pytest.fixture
def r(clients, protocol):
    return clients[0][protocol]


@pytest.fixture
def ar(clients, protocol):
    return clients[1][protocol]
