-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "txn": 1, "begin": "isolation level serializable"}
SELECT count(*) FROM notes WHERE id < 0
--> {"columns": ["count"], "types": ["int8"]}
--> ["0"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "commit", "txn": 1, "begin": "isolation level serializable"}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
