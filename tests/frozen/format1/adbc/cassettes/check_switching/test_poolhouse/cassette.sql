-- dbharness cassette, format 1
-- results: results-c80bf35a58a9.arrow

--@ {"via": "adbc_driver_manager.dbapi", "db": "adbc/duckdb", "effect": "read", "txn": 1, "arrow": 288}
SELECT ?
--? [1]
--| $1
--| 1

--@ {"via": "adbc_driver_manager.dbapi", "db": "adbc/duckdb", "effect": "read", "txn": 2, "arrow": 288}
SELECT ?
--? [2]
--| $1
--| 2

-- end of cassette
