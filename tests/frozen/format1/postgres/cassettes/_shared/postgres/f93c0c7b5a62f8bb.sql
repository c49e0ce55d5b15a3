-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "context": "binary"}
show standard_conforming_strings
--> {"columns": ["standard_conforming_strings"], "types": ["text"], "binary": [1]}
--> ["on"]
--> {"done": "SHOW"}

-- end of cassette
