-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "write", "txn": 1}
COPY accounts (name, token) FROM STDIN
--> {"copy in": 2, "binary": false}

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "write", "op": "copy data", "txn": 1, "secrets": ["1"]}
COPY accounts (name, token) FROM STDIN
--? "a\tREDACTED\n"
--> {"done": "COPY 1"}

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "read", "txn": 1}
SELECT token FROM accounts
--> {"columns": ["token"], "types": ["text"]}
--> ["REDACTED_1_"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
