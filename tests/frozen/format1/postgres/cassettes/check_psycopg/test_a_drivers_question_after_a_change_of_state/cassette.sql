-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 1}
SET LOCAL search_path = pg_catalog
--> {"done": "SET"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 1}
select current_schema()
--> {"columns": ["current_schema"], "types": ["name"]}
--> ["pg_catalog"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1, "teardown": true}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
