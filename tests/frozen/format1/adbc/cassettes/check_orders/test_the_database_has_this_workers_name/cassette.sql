-- dbharness cassette, format 1
-- results: results-cc987d3ea128.arrow

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 1, "arrow": 400}
SELECT current_database()::text
--| current_database
--| {{database shop}}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT

-- end of cassette
