-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "write", "txn": 1, "secrets": ["1"]}
INSERT INTO accounts (api_key) VALUES ($1) RETURNING api_key
--? ["REDACTED"]
--> {"columns": ["api_key"], "types": ["text"]}
--> ["REDACTED_1_"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "mysql", "db": "mysql/secrets", "effect": "write", "txn": 2, "secrets": ["2"]}
UPDATE accounts SET api_key = 'REDACTED'
--> {"ok": 0, "info": "Rows matched: 0  Changed: 0  Warnings: 0", "status": 1}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "secrets": ["3"]}
HSET keys api_key REDACTED
--> {"value": 1}

-- end of cassette
