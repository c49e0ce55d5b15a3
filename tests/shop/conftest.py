import pytest

from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG
from tests.shop.app.orders import Orders

PG_CONFIG.configure(databases=["shop"], migrate="tests/shop/schema/postgres/*.sql")
MYSQL_CONFIG.configure(databases=["shop"], migrate="tests/shop/schema/mysql.sql")
REDIS_CONFIG.configure()


@pytest.fixture
def orders(adbc_pool):
    return Orders(adbc_pool)
