-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "op": "describe"}
show transaction isolation level
--> {"parameters": []}
--> {"columns": ["transaction_isolation"], "types": ["text"]}

-- end of cassette
