-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "op": "describe"}
show standard_conforming_strings
--> {"parameters": []}
--> {"columns": ["standard_conforming_strings"], "types": ["text"]}

-- end of cassette
