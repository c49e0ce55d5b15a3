-- dbharness cassette, format 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "chatter", "op": "metadata"}
adbc_get_table_types
--> {"value": ["partitioned_table", "foreign_table", "toast_table", "materialized_view", "view", "table"]}

-- end of cassette
