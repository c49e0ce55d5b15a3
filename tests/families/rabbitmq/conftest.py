import os
from contextlib import closing
from pathlib import Path

import pytest

from dbharness.families.rabbitmq import management
from dbharness.families.rabbitmq.recipe import RECIPE
from dbharness.servers.pool import ServerPool
from dbharness.servers.recipe import UnavailableError


@pytest.fixture(scope="session")
def broker(server_programs):
    """From local programs, so that a project can reach both of its ports by URL."""
    try:
        RECIPE.local()
    except UnavailableError as error:
        pytest.skip(f"needs RabbitMQ: {error}")
    run = os.environ.get("PYTEST_XDIST_TESTRUNUID") or os.getpid()  # The workers share one broker.
    pool = ServerPool("local", Path(__file__).parent, f"rabbitmq-{run}", {}, False, print)
    with closing(pool):
        yield pool.get(RECIPE)


@pytest.fixture
def broker_env(broker):
    api = f"http://127.0.0.1:{broker.port + management.LOCAL_OFFSET}"
    return {"DBHARNESS_RABBITMQ_URL": broker.url, management.VARIABLE: api}
