-- dbharness cassette, format 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "chatter", "op": "connection"}
set_options
--? {"adbc.connection.db_schema": "information_schema"}

-- end of cassette
