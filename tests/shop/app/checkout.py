"""Turn a cart into an order."""

from . import carts, catalogue


def check_out(orders, customer):
    quantities = carts.content(customer)
    if not quantities:
        raise ValueError("The cart is empty.")
    lines = [(sku, count, int(catalogue.find(sku).price * 100)) for sku, count in sorted(quantities.items())]
    catalogue.reserve(quantities)
    order = orders.place(customer, lines)
    carts.clear(customer)
    return order
