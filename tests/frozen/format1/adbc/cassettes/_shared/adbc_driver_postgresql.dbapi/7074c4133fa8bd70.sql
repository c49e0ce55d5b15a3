-- dbharness cassette, format 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "chatter", "op": "statement"}
cancel

-- end of cassette
