-- dbharness cassette, format 2
-- results: results-465071a05c14.arrow
-- baseline: {"databases": {"postgres/shop": {"migrations": "414250432569e5b2"}}, "entries": "7e394048eead6804"}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1, "first": true, "arrow": 360}
INSERT INTO orders (customer_id) VALUES ($1) RETURNING id
--? [1]
--| id
--| 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "op": "executemany", "txn": 1}
INSERT INTO order_lines (order_id, sku, quantity, cents) VALUES ($1, $2, $3, $4)
--? [[1, "TEA-1", 1, 450]]
--> {"rowcount": 1}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1, "first": true, "arrow": 376}
SELECT state FROM orders WHERE id = $1 FOR UPDATE
--? [1]
--| state
--| paid

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1}
UPDATE orders SET state = $1 WHERE id = $2
--? ["refunded", 1]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 1, "first": true, "arrow": 544}
SELECT state, sum(quantity * cents)::bigint AS total
FROM orders JOIN order_lines ON order_id = orders.id
WHERE orders.id = $1 GROUP BY state
--? [1]
--| state | total
--| refunded | 450

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1, "first": true, "arrow": 376}
SELECT state FROM orders WHERE id = $1 FOR UPDATE
--? [1]
--| state
--| refunded

-- end of cassette
