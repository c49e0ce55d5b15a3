-- dbharness cassette, format 1
-- results: results-cef032baa1f2.arrow

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1}
DELETE FROM items
--> {"rowcount": 3}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 2, "arrow": 360}
SELECT count(*) FROM items
--| count
--| 3

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 2}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 3, "arrow": 360}
SELECT count(*) FROM items
--| count
--| 0

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 3}
COMMIT

-- end of cassette
