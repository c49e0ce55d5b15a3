-- dbharness cassette, format 1
-- results: results-9ba940097361.arrow

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/extras", "effect": "read", "context": "options=-csearch_path=pg_catalog {\"adbc.postgresql.batch_size_hint_bytes\": \"4096\"}", "txn": 1, "arrow": 392}
SELECT current_schema()::text
--| current_schema
--| pg_catalog

-- end of cassette
