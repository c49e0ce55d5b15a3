-- dbharness cassette, format 1
-- results: results-b7b490d4a256.arrow

--@ {"via": "adbc_driver_manager.dbapi", "db": "adbc/sqlite", "effect": "read", "txn": 1, "arrow": 312}
SELECT 'managed'
--| 'managed'
--| managed

-- end of cassette
