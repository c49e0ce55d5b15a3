-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "write", "txn": 1}
INSERT INTO notes (body) VALUES ('at import') RETURNING body
--> {"columns": ["body"], "types": ["text"]}
--> ["at import"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
