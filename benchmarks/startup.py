"""From starting pytest to the first test's body, with three families in containers under `-n 4`."""

import functools
import os
import time

from benchmarks.suites import Suite, medians, peer, row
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
# Its MySQL image is fixed, and it publishes on every interface. Here it gets our images, on loopback.
PYTEST_DATABASES = """
    import os, pytest
    from pytest_databases._service import DockerService

    pytest_plugins = [f"pytest_databases.docker.{family}" for family in ("postgres", "mysql", "redis")]
    run = DockerService.run

    def run_ours(self, image, **options):
        options["host_port"] = ("127.0.0.1", None)
        return run(self, os.environ[image.partition(":")[0].upper()], **options)

    DockerService.run = run_ours

    @pytest.fixture(scope="session")
    def servers(postgres_service, mysql_service, redis_service): ...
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
    with_peer = env | peer("pytest-databases==0.19.0", "filelock")
    suites = [
        Suite(scratch / "ours", (*parallel, "-pdbharness", "--db-servers=docker")).write(conftest=OURS),
        Suite(scratch / "each", parallel, env).write(conftest=TESTCONTAINERS),
        Suite(scratch / "shared", (*parallel, "-ppytest_databases._service"), with_peer).write(
            conftest=PYTEST_DATABASES
        ),
    ]
    ways = (functools.partial(_first_test, suite.write(test_it=TESTS)) for suite in suites)
    ours, each, shared = medians(*ways)
    work = "Start to first test, against"
    return [
        row(f"{work} testcontainers in each worker", ours, each, "s", "at least 2x faster"),
        row(f"{work} pytest-databases", ours, shared, "s", ""),
    ]
