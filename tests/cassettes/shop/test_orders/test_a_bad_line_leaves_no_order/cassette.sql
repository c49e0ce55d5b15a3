-- dbharness cassette, format 2
-- results: results-623be9878b90.arrow
-- baseline: {"databases": {"postgres/shop": {"migrations": "414250432569e5b2"}}, "entries": "aadec9b7341fe9ab"}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1, "first": true, "arrow": 360}
INSERT INTO orders (customer_id) VALUES ($1) RETURNING id
--? [1]
--| id
--| 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "op": "executemany", "txn": 1}
INSERT INTO order_lines (order_id, sku, quantity, cents) VALUES ($1, $2, $3, $4)
--? [[1, "TEA-1", 1, 450], [1, "MUG-1", 0, 1200]]
--> {"error": {"class": "adbc_driver_manager.IntegrityError", "message": "INTEGRITY: [libpq] Failed to execute prepared statement: PGRES_FATAL_ERROR ERROR:  new row for relation \"order_lines\" violates check constraint \"order_lines_quantity_check\"\nDETAIL:  Failing row contains (1, MUG-1, 0, 1200).\n. SQLSTATE: 23514", "status": 8, "sqlstate": "23514", "vendor_code": null, "details": [[{"bytes": "PG_DIAG_CONSTRAINT_NAME"}, {"bytes": "order_lines_quantity_check"}], [{"bytes": "PG_DIAG_MESSAGE_PRIMARY"}, {"bytes": "new row for relation \"order_lines\" violates check constraint \"order_lines_quantity_check\""}], [{"bytes": "PG_DIAG_MESSAGE_DETAIL"}, {"bytes": "Failing row contains (1, MUG-1, 0, 1200)."}], [{"bytes": "PG_DIAG_SEVERITY_NONLOCALIZED"}, {"bytes": "ERROR"}], [{"bytes": "PG_DIAG_SQLSTATE"}, {"bytes": "23514"}], [{"bytes": "PG_DIAG_SCHEMA_NAME"}, {"bytes": "public"}], [{"bytes": "PG_DIAG_TABLE_NAME"}, {"bytes": "order_lines"}]]}}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 1, "first": true, "arrow": 312}
SELECT state, sum(quantity * cents)::bigint AS total
FROM orders JOIN order_lines ON order_id = orders.id
WHERE orders.id = $1 GROUP BY state
--? [1]
--| state | total

-- end of cassette
