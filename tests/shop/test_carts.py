import pytest

from tests.shop.app import carts

pytestmark = pytest.mark.adbc_cassette


def test_quantities_add_up():
    carts.add(1, "TEA-1")
    carts.add(1, "TEA-1", 2)
    carts.add(2, "MUG-1")
    assert carts.content(1) == {"TEA-1": 3}


def test_clear_leaves_other_carts(redis_client):
    carts.add(1, "TEA-1")
    carts.add(2, "MUG-1")
    carts.clear(1)
    assert redis_client.keys() == [b"cart:2"]
