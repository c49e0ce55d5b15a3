-- dbharness cassette, format 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "op": "connection"}
get_option
--? ["adbc.connection.db_schema"]
--> {"value": "public"}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "op": "connection"}
get_option
--? ["adbc.postgresql.transaction_status"]
--> {"value": "idle"}

-- end of cassette
