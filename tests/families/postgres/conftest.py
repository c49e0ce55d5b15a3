import dataclasses
import secrets

import pytest

from tests.families.postgres.site import Site, sql


@pytest.fixture
def site(live_postgres, tmp_path):
    with Site(live_postgres, tmp_path) as site:
        yield site


@pytest.fixture(scope="module")
def plain_account(live_postgres):
    """The server, with an account that may create databases and no more."""
    role, password = f"plain_{secrets.token_hex(4)}", secrets.token_hex(8)
    sql(live_postgres, f"CREATE ROLE {role} LOGIN CREATEDB PASSWORD '{password}'")
    yield dataclasses.replace(live_postgres, user=role, password=password)
    sql(live_postgres, f"DROP ROLE {role}")
