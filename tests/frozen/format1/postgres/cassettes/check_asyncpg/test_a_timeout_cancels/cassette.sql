-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
SELECT pg_sleep(60)
--> {"parameters": []}
--> {"columns": ["pg_sleep"], "types": ["void"], "sizes": [4]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "binary"}
SELECT pg_sleep(60)
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "57014", "message": "canceling statement due to user request", "file": "postgres.c", "line": "3349", "routine": "ProcessInterrupts"}}
--> {"cancelled": true}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
SELECT 2
--> {"parameters": []}
--> {"columns": ["?column?"], "types": ["int4"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 1"}
SELECT 2
--> {"columns": ["?column?"], "types": ["int4"], "binary": [1]}
--> [2]
--> {"suspended": true}

-- end of cassette
