import pytest
from adbc_driver_manager import DatabaseError

from tests.shop.app.orders import NotPaidError

pytestmark = pytest.mark.adbc_cassette


def test_place(orders):
    assert orders.place(1, [("TEA-1", 2, 450), ("MUG-1", 1, 1200)]) == 1
    assert orders.get(1) == ("paid", 2100)


def test_refund(orders):
    order = orders.place(1, [("TEA-1", 1, 450)])
    orders.refund(order)
    assert orders.get(order) == ("refunded", 450)
    with pytest.raises(NotPaidError):
        orders.refund(order)


def test_a_bad_line_leaves_no_order(orders):
    with pytest.raises(DatabaseError, match="quantity_check"):
        orders.place(1, [("TEA-1", 1, 450), ("MUG-1", 0, 1200)])
    assert orders.get(1) is None


def test_revenue(orders):
    orders.place(1, [("TEA-1", 2, 450)])
    orders.place(2, [("MUG-1", 1, 1200)])
    orders.refund(orders.place(2, [("TEA-2", 1, 390)]))
    assert orders.revenue().to_pydict() == {"name": ["Corner Cafe", "Station Kiosk"], "cents": [900, 1200]}
