-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "context": "options=-c search_path=pg_catalog; timezone='Asia/Tokyo'", "txn": 1}
SELECT current_schema()::text, current_setting('app.tenant')
--? [{"settings": {"app.tenant": "north"}}]
--> {"columns": ["current_schema", "current_setting"], "types": ["text", "text"]}
--> ["pg_catalog", "north"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
