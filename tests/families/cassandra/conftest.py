import os

import pytest

from dbharness import Server
from tests.families.cassandra import double


@pytest.fixture(scope="session")
def node(live_servers):
    """A real node where a URL or an image is named, else the protocol double."""
    if os.environ.get("DBHARNESS_CASSANDRA_URL") or os.environ.get("DBHARNESS_CASSANDRA_IMAGE"):
        yield live_servers.get("cassandra")
        return
    with double.serving() as port:
        yield Server("cassandra", "cassandra", "127.0.0.1", port, double.USER, double.PASSWORD)
