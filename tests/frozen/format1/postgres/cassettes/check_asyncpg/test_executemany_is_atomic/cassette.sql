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
--? ["tom", 2]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "op": "sync", "txn": 1, "begin": "implicit"}
COMMIT

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--> {"parameters": ["varchar", "int4"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "binary", "txn": 2, "begin": "implicit"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["undone", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "binary", "txn": 2, "begin": "implicit"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? [null, 1]
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "23502", "message": "null value in column \"name\" of relation \"pets\" violates not-null constraint", "detail": "Failing row contains (4, null, null, 1).", "schema": "public", "table": "pets", "column": "name", "file": "execMain.c", "line": "2023", "routine": "ExecConstraints"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--> {"parameters": ["varchar", "int4"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "binary", "txn": 3, "begin": "implicit"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["undone", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "binary", "txn": 3, "begin": "implicit"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["stray", 9]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "op": "sync", "txn": 3, "begin": "implicit"}
COMMIT
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "23503", "message": "insert or update on table \"pets\" violates foreign key constraint \"pets_owner_id_fkey\"", "detail": "Key (owner_id)=(9) is not present in table \"owners\".", "schema": "public", "table": "pets", "constraint": "pets_owner_id_fkey", "file": "ri_triggers.c", "line": "2596", "routine": "ri_ReportViolation"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
SELECT array_agg(name ORDER BY id) FROM pets
--> {"parameters": []}
--> {"columns": ["array_agg"], "types": ["varchar[]"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 1"}
SELECT array_agg(name ORDER BY id) FROM pets
--> {"columns": ["array_agg"], "types": ["varchar[]"], "binary": [1]}
--> [{"array": ["rex", "tom"], "of": "varchar"}]
--> {"suspended": true}

-- end of cassette
