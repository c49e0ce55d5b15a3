-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid)", "txn": 1, "fresh": {"db036c88-a6ef-412c-b075-08454a00309c": {}}}
INSERT INTO things (id) VALUES ($1)
--? ["db036c88-a6ef-412c-b075-08454a00309c"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "txn": 2}
SELECT id FROM things
--> {"columns": ["id"], "types": ["uuid"]}
--> ["db036c88-a6ef-412c-b075-08454a00309c"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 2}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
