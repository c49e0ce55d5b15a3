-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--> {"parameters": ["varchar", "int4"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "binary", "txn": 1, "begin": "implicit"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["rex", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "binary", "txn": 1, "begin": "implicit"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["tom", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "op": "sync", "txn": 1, "begin": "implicit"}
COMMIT
--> {"notify": "pets", "payload": "rex"}
--> {"notify": "pets", "payload": "tom"}

-- end of cassette
