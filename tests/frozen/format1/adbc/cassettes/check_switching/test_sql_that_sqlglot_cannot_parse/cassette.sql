-- dbharness cassette, format 1
-- results: results-1384b45cfa43.arrow

--@ {"via": "adbc_driver_duckdb.dbapi", "db": "adbc/duckdb", "effect": "write", "txn": 1, "arrow": 296}
SELECT  n FROM range(2) r(n)
 WHERE 'ab' ^@ 'a'
--| n
--| 0
--| 1

-- end of cassette
