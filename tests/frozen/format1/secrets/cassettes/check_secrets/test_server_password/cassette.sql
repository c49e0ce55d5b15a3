-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "read", "txn": 1}
SELECT $1::text
--? ["postgresql://app:REDACTED_x1_@elsewhere/db"]
--> {"columns": ["text"], "types": ["text"]}
--> ["postgresql://app:REDACTED_x1_@elsewhere/db"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
