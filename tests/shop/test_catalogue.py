from decimal import Decimal

import pymysql
import pytest

from tests.shop.app import catalogue
from tests.shop.app.catalogue import OutOfStockError, Product

pytestmark = pytest.mark.adbc_cassette


def test_search():
    assert [product.name for product in catalogue.search("tea")] == ["Green tea", "Black tea"]


def test_add():
    pot = Product("POT-1", "Teapot", Decimal("24.90"), 3)
    assert catalogue.add(pot) == 4
    assert catalogue.find("POT-1") == pot


def test_a_sku_is_unique():
    with pytest.raises(pymysql.IntegrityError, match="Duplicate entry"):
        catalogue.add(Product("TEA-1", "Another tea", Decimal(1), 1))


def test_reserve_takes_all_or_nothing(mysql_pool):
    catalogue.reserve({"MUG-1": 2})
    with pytest.raises(OutOfStockError, match="TEA-2"):
        catalogue.reserve({"MUG-1": 1, "TEA-2": 3})
    with mysql_pool.connect() as connection, connection.cursor() as cursor:
        cursor.execute("SELECT sku, stock FROM products ORDER BY sku")
        assert cursor.fetchall() == (("MUG-1", 3), ("TEA-1", 10), ("TEA-2", 2))
