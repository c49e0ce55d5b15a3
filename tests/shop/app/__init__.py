"""A small shop: a catalogue in MySQL, carts in Redis, orders in Postgres. It knows nothing of the harness."""
