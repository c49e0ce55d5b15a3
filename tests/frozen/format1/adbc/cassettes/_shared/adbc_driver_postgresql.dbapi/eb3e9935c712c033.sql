-- dbharness cassette, format 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "chatter", "op": "statement"}
set_options
--? {"odd": "1"}
--> {"error": {"class": "adbc_driver_manager.NotSupportedError", "message": "NOT_IMPLEMENTED: [libpq] Unknown statement option 'odd'", "status": 2, "sqlstate": null, "vendor_code": null, "details": []}}

-- end of cassette
