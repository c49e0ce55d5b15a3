-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter"}
show standard_conforming_strings
--> {"columns": ["standard_conforming_strings"], "types": ["text"]}
--> ["on"]
--> {"done": "SHOW"}

-- end of cassette
