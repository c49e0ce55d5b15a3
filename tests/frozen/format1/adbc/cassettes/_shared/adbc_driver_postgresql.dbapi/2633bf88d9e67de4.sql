-- dbharness cassette, format 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "chatter", "op": "metadata"}
adbc_get_info
--> {"value": {"pairs": [{"tuple": ["vendor_name", "PostgreSQL"]}, {"tuple": ["vendor_version", "150018"]}, {"tuple": ["driver_name", "ADBC PostgreSQL Driver"]}, {"tuple": ["driver_version", "unknown"]}, {"tuple": ["driver_arrow_version", "v0.9.0"]}, {"tuple": ["driver_adbc_version", 1001000]}]}}

-- end of cassette
