import pytest

from tests.shop.app import carts, catalogue
from tests.shop.app.checkout import check_out

pytestmark = pytest.mark.adbc_cassette


def test_check_out(orders):
    carts.add(1, "TEA-1", 2)
    carts.add(1, "MUG-1")
    assert orders.get(check_out(orders, 1)) == ("paid", 2100)
    assert catalogue.find("TEA-1").stock == 8
    assert carts.content(1) == {}


def test_too_little_stock_keeps_the_cart(orders):
    carts.add(1, "TEA-2", 3)
    with pytest.raises(catalogue.OutOfStockError):
        check_out(orders, 1)
    assert carts.content(1) == {"TEA-2": 3}
    assert orders.get(1) is None
