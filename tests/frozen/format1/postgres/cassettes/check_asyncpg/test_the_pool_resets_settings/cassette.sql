-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
SELECT count(*) FROM owners
--> {"parameters": []}
--> {"columns": ["count"], "types": ["int8"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 1"}
SELECT count(*) FROM owners
--> {"columns": ["count"], "types": ["int8"], "binary": [1]}
--> [2]
--> {"suspended": true}

-- end of cassette
