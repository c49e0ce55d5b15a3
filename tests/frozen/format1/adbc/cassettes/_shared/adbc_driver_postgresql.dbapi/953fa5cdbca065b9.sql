-- dbharness cassette, format 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "chatter", "op": "statement"}
set_options
--? {"adbc.postgresql.batch_size_hint_bytes": "4096"}

-- end of cassette
