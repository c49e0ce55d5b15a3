-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
INSERT INTO ledger VALUES (7, 70) RETURNING slot
--> {"columns": ["slot"], "types": ["int4"]}
--> ["7"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
