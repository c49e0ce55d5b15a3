-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "read", "txn": 1}
SELECT token FROM vaults
--> {"columns": ["token"], "types": ["text"]}
--> ["REDACTED_fcf3f1bn1_"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
