-- dbharness cassette, format 1
-- results: results-8ce13d26cb1e.arrow

--@ {"via": "adbc_driver_duckdb.dbapi", "db": "adbc/duckdb", "effect": "write", "txn": 1, "arrow": 288}
SELECT epoch(?)
--? [{"serialised": {"struct": {"seconds": 7200.0}}}]
--| epoch($1)
--| 7200.0

-- end of cassette
