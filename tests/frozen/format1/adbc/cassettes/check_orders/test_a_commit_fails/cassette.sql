-- dbharness cassette, format 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1}
INSERT INTO parts VALUES (99)
--> {"rowcount": 1}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT
--> {"error": {"class": "adbc_driver_manager.IntegrityError", "message": "INTEGRITY: [libpq] Failed to commit: ERROR:  insert or update on table \"parts\" violates foreign key constraint \"parts_item_fkey\"\nDETAIL:  Key (item)=(99) is not present in table \"items\".\n. SQLSTATE: 23503", "status": 8, "sqlstate": "23503", "vendor_code": null, "details": [[{"bytes": "PG_DIAG_CONSTRAINT_NAME"}, {"bytes": "parts_item_fkey"}], [{"bytes": "PG_DIAG_MESSAGE_PRIMARY"}, {"bytes": "insert or update on table \"parts\" violates foreign key constraint \"parts_item_fkey\""}], [{"bytes": "PG_DIAG_MESSAGE_DETAIL"}, {"bytes": "Key (item)=(99) is not present in table \"items\"."}], [{"bytes": "PG_DIAG_SEVERITY_NONLOCALIZED"}, {"bytes": "ERROR"}], [{"bytes": "PG_DIAG_SQLSTATE"}, {"bytes": "23503"}], [{"bytes": "PG_DIAG_SCHEMA_NAME"}, {"bytes": "public"}], [{"bytes": "PG_DIAG_TABLE_NAME"}, {"bytes": "parts"}]]}}

-- end of cassette
