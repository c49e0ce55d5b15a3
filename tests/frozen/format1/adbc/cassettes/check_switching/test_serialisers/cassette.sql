-- dbharness cassette, format 1
-- results: results-f2bc30f3d931.arrow

--@ {"via": "adbc_driver_duckdb.dbapi", "db": "adbc/duckdb", "effect": "write", "txn": 1, "arrow": 288}
SELECT epoch(?)
--? [{"serialised": {"struct": {"seconds": 3600.0}}}]
--| epoch($1)
--| 3600.0

-- end of cassette
