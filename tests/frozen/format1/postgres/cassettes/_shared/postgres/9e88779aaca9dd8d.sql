-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter"}
show transaction isolation level
--> {"columns": ["transaction_isolation"], "types": ["text"]}
--> ["read committed"]
--> {"done": "SHOW"}

-- end of cassette
