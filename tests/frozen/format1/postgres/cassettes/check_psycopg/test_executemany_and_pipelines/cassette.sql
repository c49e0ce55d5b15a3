-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'; (any, int2)", "txn": 1}
INSERT INTO pets (name, owner_id) VALUES ($1, $2) RETURNING id
--? ["rex", 1]
--> {"columns": ["id"], "types": ["int4"]}
--> ["1"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'; (any, int2)", "txn": 1}
INSERT INTO pets (name, owner_id) VALUES ($1, $2) RETURNING id
--? ["tom", 2]
--> {"columns": ["id"], "types": ["int4"]}
--> ["2"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "(any, int2)", "txn": 2, "begin": "implicit"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["undone", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "(any, int2)", "txn": 2, "begin": "implicit"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? [null, 1]
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "23502", "message": "null value in column \"name\" of relation \"pets\" violates not-null constraint", "detail": "Failing row contains (4, null, null, 1).", "schema": "public", "table": "pets", "column": "name", "file": "execMain.c", "line": "2023", "routine": "ExecConstraints"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "(any, int2)", "txn": 3, "begin": "implicit"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["kit", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "txn": 3, "begin": "implicit"}
SELECT mood FROM owners WHERE id = 1
--> {"columns": ["mood"], "types": [1075901820], "sizes": [4]}
--> ["glad"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "(any, int2)", "txn": 3, "begin": "implicit"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["bo", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 3, "begin": "implicit"}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 4}
SELECT name FROM pets ORDER BY id
--> {"columns": ["name"], "types": ["varchar"], "modifiers": [24]}
--> ["rex"]
--> ["tom"]
--> ["kit"]
--> ["bo"]
--> {"done": "SELECT 4"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 4, "teardown": true}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
