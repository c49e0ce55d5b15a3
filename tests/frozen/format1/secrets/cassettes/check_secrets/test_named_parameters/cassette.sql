-- dbharness cassette, format 1
-- results: results-1f49de8e6c90.arrow

--@ {"via": "adbc_driver_sqlite.dbapi", "db": "adbc/sqlite", "effect": "read", "txn": 1, "arrow": 448, "secrets": ["1", "2"]}
SELECT :token, :stripe_key
--? {":token": "REDACTED", ":stripe_key": "REDACTED"}
--| :token | :stripe_key
--| REDACTED_1_ | REDACTED_2_

-- end of cassette
