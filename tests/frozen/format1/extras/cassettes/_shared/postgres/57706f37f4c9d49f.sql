-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "chatter", "context": "isolation level serializable"}
show transaction isolation level
--> {"columns": ["transaction_isolation"], "types": ["text"]}
--> ["serializable"]
--> {"done": "SHOW"}

-- end of cassette
