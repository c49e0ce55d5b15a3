-- dbharness cassette, format 2
-- results: results-5b354772c824.arrow
-- baseline: {"databases": {"postgres/shop": {"migrations": "414250432569e5b2"}}, "entries": "42bd276cee159010"}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1, "first": true, "arrow": 360}
INSERT INTO orders (customer_id) VALUES ($1) RETURNING id
--? [1]
--| id
--| 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "op": "executemany", "txn": 1}
INSERT INTO order_lines (order_id, sku, quantity, cents) VALUES ($1, $2, $3, $4)
--? [[1, "TEA-1", 2, 450], [1, "MUG-1", 1, 1200]]
--> {"rowcount": 2}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 1, "first": true, "arrow": 544}
SELECT state, sum(quantity * cents)::bigint AS total
FROM orders JOIN order_lines ON order_id = orders.id
WHERE orders.id = $1 GROUP BY state
--? [1]
--| state | total
--| paid | 2100

-- end of cassette
