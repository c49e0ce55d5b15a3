-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
INSERT INTO pets (name, weight) VALUES ('air', 0)
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "23514", "message": "new row for relation \"pets\" violates check constraint \"positive\"", "detail": "Failing row contains (1, air, 0.00, null).", "schema": "public", "table": "pets", "constraint": "positive", "file": "execMain.c", "line": "2074", "routine": "ExecConstraints"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 2}
DROP TABLE IF EXISTS nowhere
--> {"notice": {"severity": "NOTICE", "level": "NOTICE", "code": "00000", "message": "table \"nowhere\" does not exist, skipping", "file": "tablecmds.c", "line": "1310", "routine": "DropErrorMsgNonExistent"}}
--> {"done": "DROP TABLE"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 2}
INSERT INTO pets (name, owner_id) VALUES ('stray', 9)
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 2}
COMMIT
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "23503", "message": "insert or update on table \"pets\" violates foreign key constraint \"pets_owner_id_fkey\"", "detail": "Key (owner_id)=(9) is not present in table \"owners\".", "schema": "public", "table": "pets", "constraint": "pets_owner_id_fkey", "file": "ri_triggers.c", "line": "2596", "routine": "ri_ReportViolation"}}

-- end of cassette
