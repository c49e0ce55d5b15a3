-- dbharness cassette, format 1
-- results: results-e2c9b813af4f.arrow

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1}
ALTER TABLE items DROP COLUMN price

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 2, "arrow": 544}
SELECT * FROM items WHERE id = 1
--| id | name
--| 1 | bolt

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 2}
COMMIT

-- end of cassette
