"""The conftest.py of the projects in this folder."""

import os
import secrets

import pytest
import redis

from dbharness import REDIS_CONFIG

REDIS_CONFIG.configure()

SECRET_KEY = secrets.token_hex(8)


def pytest_collection_modifyitems(items):
    if os.environ.get("REVERSE"):
        items.reverse()


@pytest.fixture
def send():
    """Write values to Redis, so that a replay misses unless each is the same as when it was recorded."""
    client = redis.Redis()
    yield lambda *values: client.rpush("sent", SECRET_KEY, *map(str, values))
    client.close()
