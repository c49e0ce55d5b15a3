-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "context": "binary"}
show transaction isolation level
--> {"columns": ["transaction_isolation"], "types": ["text"], "binary": [1]}
--> ["read committed"]
--> {"done": "SHOW"}

-- end of cassette
