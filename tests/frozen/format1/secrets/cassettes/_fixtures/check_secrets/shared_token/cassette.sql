-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "write", "txn": 1, "secrets": ["fcf3f1bn1"]}
INSERT INTO vaults (token) VALUES ($1)
--? ["REDACTED"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
