-- dbharness cassette, format 1
-- results: results-50327caf7dea.arrow

--@ {"via": "adbc_driver_sqlite.dbapi", "db": "adbc/sqlite", "effect": "read", "txn": 1, "arrow": 312}
SELECT 'wrapped'
--| 'wrapped'
--| wrapped

-- end of cassette
