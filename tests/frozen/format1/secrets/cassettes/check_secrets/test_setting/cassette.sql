-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "read", "txn": 1, "secrets": ["1"]}
SELECT current_setting('app.token')
--? [{"settings": {"app.token": "REDACTED"}}]
--> {"columns": ["current_setting"], "types": ["text"]}
--> ["REDACTED_1_"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
