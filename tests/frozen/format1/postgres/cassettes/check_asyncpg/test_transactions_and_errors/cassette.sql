-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
SELECT nme FROM pets
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "42703", "message": "column \"nme\" does not exist", "hint": "Perhaps you meant to reference the column \"pets.name\".", "position": "8", "file": "parse_relation.c", "line": "3665", "routine": "errorMissingColumn"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe", "txn": 1, "begin": "isolation level serializable"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--> {"parameters": ["varchar", "int4"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "binary", "txn": 1, "begin": "isolation level serializable"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["rex", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe", "txn": 1, "begin": "isolation level serializable"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--> {"parameters": ["varchar", "int4"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "binary", "txn": 1, "begin": "isolation level serializable"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? [null, 1]
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "23502", "message": "null value in column \"name\" of relation \"pets\" violates not-null constraint", "detail": "Failing row contains (2, null, null, 1).", "schema": "public", "table": "pets", "column": "name", "file": "execMain.c", "line": "2023", "routine": "ExecConstraints"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1, "begin": "isolation level serializable"}
ROLLBACK TO {{savepoint}}
--? {"undoes": 1}
--> {"done": "ROLLBACK"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe", "txn": 1, "begin": "isolation level serializable"}
SHOW transaction_isolation
--> {"parameters": []}
--> {"columns": ["transaction_isolation"], "types": ["text"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 1", "txn": 1, "begin": "isolation level serializable"}
SHOW transaction_isolation
--> {"columns": ["transaction_isolation"], "types": ["text"], "binary": [1]}
--> ["serializable"]
--> {"suspended": true}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1, "begin": "isolation level serializable"}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe", "txn": 2}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--> {"parameters": ["varchar", "int4"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "binary", "txn": 2}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["stray", 9]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 2}
COMMIT
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "23503", "message": "insert or update on table \"pets\" violates foreign key constraint \"pets_owner_id_fkey\"", "detail": "Key (owner_id)=(9) is not present in table \"owners\".", "schema": "public", "table": "pets", "constraint": "pets_owner_id_fkey", "file": "ri_triggers.c", "line": "2596", "routine": "ri_ReportViolation"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
SELECT array_agg(name ORDER BY id) FROM pets
--> {"parameters": []}
--> {"columns": ["array_agg"], "types": ["varchar[]"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 1"}
SELECT array_agg(name ORDER BY id) FROM pets
--> {"columns": ["array_agg"], "types": ["varchar[]"], "binary": [1]}
--> [{"array": ["rex"], "of": "varchar"}]
--> {"suspended": true}

-- end of cassette
