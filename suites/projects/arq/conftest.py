"""Give arq's tests the harness's Redis, in place of the container that they would start."""

import asyncio

import pytest
import testcontainers.redis

from dbharness import REDIS_CONFIG

REDIS_CONFIG.configure()


class HarnessRedis:
    """Gives the usual address, which the harness reroutes."""

    port = 6379

    def __init__(self, image):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def get_container_host_ip(self):
        return "localhost"

    def get_exposed_port(self, port):
        return port


testcontainers.redis.RedisContainer = HarnessRedis


@pytest.fixture
async def event_loop():
    """arq's tests ask for this fixture, which pytest-asyncio 1.0 has removed."""
    return asyncio.get_running_loop()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The fixtures send FLUSHALL, which the harness allows only under this marker."""
    for item in items:
        item.add_marker(pytest.mark.db_node_mutex)
