-- dbharness cassette, format 1
-- results: results-cdb48d1a8bbb.arrow

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "chatter", "op": "metadata", "arrow": 208}
adbc_get_statistic_names
--| statistic_name | statistic_key

-- end of cassette
