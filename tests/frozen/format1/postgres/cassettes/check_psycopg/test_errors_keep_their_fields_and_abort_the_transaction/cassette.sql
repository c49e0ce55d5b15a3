-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 1}
INSERT INTO owners (name) VALUES ($1)
--? ["ada"]
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "23505", "message": "duplicate key value violates unique constraint \"owners_name_key\"", "detail": "Key (name)=(ada) already exists.", "schema": "public", "table": "owners", "constraint": "owners_name_key", "file": "nbtinsert.c", "line": "664", "routine": "_bt_check_unique"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 2}
SELECT FROM FROM
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "42601", "message": "syntax error at or near \"FROM\"", "position": "13", "file": "scan.l", "line": "1188", "routine": "scanner_yyerror"}}

-- end of cassette
