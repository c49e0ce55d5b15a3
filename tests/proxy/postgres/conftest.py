import contextlib

import pytest

from dbharness.families.address import Address
from tests.proxy.postgres.rig import PostgresRig


@pytest.fixture
def address(live_postgres):
    """The tests here make only temporary objects."""
    server = live_postgres
    return Address(server.host, server.port, server.user, server.password, server.database or "postgres")


@pytest.fixture
def rig(tmp_path, address):
    with contextlib.closing(PostgresRig(tmp_path, address)) as rig:
        yield rig
