import contextlib

import pytest

from tests.families.mysql.site import Site


@pytest.fixture
def site(live_mysql, tmp_path):
    with contextlib.closing(Site(live_mysql, tmp_path)) as site:
        yield site
