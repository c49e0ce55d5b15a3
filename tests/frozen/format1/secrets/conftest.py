import pytest

from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG

PG_CONFIG.configure(databases=["secrets"], migrate="postgres.sql")
MYSQL_CONFIG.configure(databases=["secrets"], migrate="mysql.sql")
REDIS_CONFIG.configure()


@pytest.fixture(scope="session")
def adbc_scrubber():
    def scrub(params, driver_name):
        if not isinstance(params, dict):
            return params
        return {name: "REDACTED" if name.endswith("_key") else value for name, value in params.items()}

    return scrub
