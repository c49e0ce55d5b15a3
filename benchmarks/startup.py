"""From starting pytest to the first test's body, with three families in containers under `-n 4`."""

import functools
import os
import time

from benchmarks.suites import Suite, medians, row
from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG

TESTS = """
    import time, pytest

    @pytest.mark.parametrize("n", range(4))
    def test_it(n, servers):
        with open("started", "a") as file:
            print(time.time(), file=file)
"""
OURS = """
    import pytest

    @pytest.fixture(scope="session")
    def servers(postgres_url, mysql_url, redis_url): ...
"""
# It publishes on every interface; here it is held to loopback.
TESTCONTAINERS = """
    import contextlib, os, pytest

    @pytest.fixture(scope="session")
    def servers():
        from testcontainers.community.mysql import MySqlContainer
        from testcontainers.community.postgres import PostgresContainer
        from testcontainers.community.redis import RedisContainer

        kinds = {"POSTGRES": PostgresContainer, "MYSQL": MySqlContainer, "REDIS": RedisContainer}
        with contextlib.ExitStack() as stack:
            for family, kind in kinds.items():
                container = kind(os.environ[family])
                container.ports = {port: ("127.0.0.1", None) for port in container.ports}
                stack.enter_context(container)
            yield
"""


def _first_test(suite):
    log = suite.path / "started"
    log.unlink(missing_ok=True)
    started = time.time()
    suite.run()
    return min(map(float, log.read_text().split())) - started


def measure(scratch):
    recipes = [config.recipe() for config in (PG_CONFIG, MYSQL_CONFIG, REDIS_CONFIG)]
    env = {
        r.name.upper(): os.environ.get(f"DBHARNESS_{r.name.upper()}_IMAGE") or r.container.image
        for r in recipes
    }
    env |= {"TESTCONTAINERS_RYUK_DISABLED": "true", "TESTCONTAINERS_CONNECTION_MODE": "docker_host"}
    env |= {"TESTCONTAINERS_HOST_OVERRIDE": "127.0.0.1"}
    parallel = ("-pxdist", "-n4")
    suites = [
        Suite(scratch / "ours", (*parallel, "-pdbharness", "--db-servers=docker")).write(conftest=OURS),
        Suite(scratch / "each", parallel, env).write(conftest=TESTCONTAINERS),
    ]
    ours, each = medians(*(functools.partial(_first_test, suite.write(test_it=TESTS)) for suite in suites))
    work = "Start to first test, against testcontainers in each worker"
    return [row(work, ours, each, "s", "at least 2x faster")]
