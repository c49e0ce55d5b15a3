-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'; (any, int2)", "txn": 1}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["stray", 9]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1}
COMMIT
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "23503", "message": "insert or update on table \"pets\" violates foreign key constraint \"pets_owner_id_fkey\"", "detail": "Key (owner_id)=(9) is not present in table \"owners\".", "schema": "public", "table": "pets", "constraint": "pets_owner_id_fkey", "file": "ri_triggers.c", "line": "2596", "routine": "ri_ReportViolation"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "(any, int2)"}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["stray", 9]
--> {"done": "INSERT 0 1"}
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "23503", "message": "insert or update on table \"pets\" violates foreign key constraint \"pets_owner_id_fkey\"", "detail": "Key (owner_id)=(9) is not present in table \"owners\".", "schema": "public", "table": "pets", "constraint": "pets_owner_id_fkey", "file": "ri_triggers.c", "line": "2596", "routine": "ri_ReportViolation"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 2}
SELECT name FROM pets ORDER BY id
--> {"columns": ["name"], "types": ["varchar"], "modifiers": [24]}
--> {"done": "SELECT 0"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 2, "teardown": true}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
