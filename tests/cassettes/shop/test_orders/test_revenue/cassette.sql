-- dbharness cassette, format 2
-- results: results-ee03009a06b7.arrow
-- baseline: {"databases": {"postgres/shop": {"migrations": "414250432569e5b2"}}, "entries": "45797cc9127fdc04"}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1, "first": true, "arrow": 360}
INSERT INTO orders (customer_id) VALUES ($1) RETURNING id
--? [1]
--| id
--| 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "op": "executemany", "txn": 1}
INSERT INTO order_lines (order_id, sku, quantity, cents) VALUES ($1, $2, $3, $4)
--? [[1, "TEA-1", 2, 450]]
--> {"rowcount": 1}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1, "first": true, "arrow": 360}
INSERT INTO orders (customer_id) VALUES ($1) RETURNING id
--? [2]
--| id
--| 2

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "op": "executemany", "txn": 1}
INSERT INTO order_lines (order_id, sku, quantity, cents) VALUES ($1, $2, $3, $4)
--? [[2, "MUG-1", 1, 1200]]
--> {"rowcount": 1}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1, "first": true, "arrow": 360}
INSERT INTO orders (customer_id) VALUES ($1) RETURNING id
--? [2]
--| id
--| 3

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "op": "executemany", "txn": 1}
INSERT INTO order_lines (order_id, sku, quantity, cents) VALUES ($1, $2, $3, $4)
--? [[3, "TEA-2", 1, 390]]
--> {"rowcount": 1}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1, "first": true, "arrow": 376}
SELECT state FROM orders WHERE id = $1 FOR UPDATE
--? [3]
--| state
--| paid

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1}
UPDATE orders SET state = $1 WHERE id = $2
--? ["refunded", 3]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 1, "first": true, "arrow": 576}
SELECT name, sum(quantity * cents)::bigint AS cents
FROM customers JOIN orders ON customer_id = customers.id
JOIN order_lines ON order_id = orders.id
WHERE state = 'paid' GROUP BY name ORDER BY name
--| name | cents
--| Corner Cafe | 900
--| Station Kiosk | 1200

-- end of cassette
