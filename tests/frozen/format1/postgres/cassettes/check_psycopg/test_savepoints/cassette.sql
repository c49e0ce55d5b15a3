-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'; (any, int2)", "txn": 1}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["rex", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'; (any, int2)", "txn": 1}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["undone", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
ROLLBACK TO {{savepoint}}
--? {"undoes": 1}
--> {"done": "ROLLBACK"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 1}
SELECT 1 / 0
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "22012", "message": "division by zero", "file": "int.c", "line": "869", "routine": "int4div"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'; (any, int2)", "txn": 1}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["tom", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 2}
SELECT name FROM pets ORDER BY id
--> {"columns": ["name"], "types": ["varchar"], "modifiers": [24]}
--> ["rex"]
--> ["tom"]
--> {"done": "SELECT 2"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 2, "teardown": true}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
