import contextlib

import pytest

from tests.families.mysql.site import Site


@pytest.fixture
def site(live_mysql, tmp_path):
    with contextlib.closing(Site(live_mysql, tmp_path)) as site:
        yield site


@pytest.fixture
def local_site(local_servers, tmp_path):
    """For tests with the marker `mariadb_only` or `mysql_only`, which go by the local server."""
    with contextlib.closing(Site(local_servers.get("mysql"), tmp_path)) as site:
        yield site
