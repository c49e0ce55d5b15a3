-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "txn": 1}
SELECT count(*) FROM owners
--> {"columns": ["count"], "types": ["int8"]}
--> ["2"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
SELECT pg_sleep(60)
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "57014", "message": "canceling statement due to user request", "file": "postgres.c", "line": "3349", "routine": "ProcessInterrupts"}}
--> {"cancelled": true}

-- end of cassette
