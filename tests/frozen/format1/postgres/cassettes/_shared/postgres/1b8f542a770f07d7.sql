-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "context": "binary"}
select current_schema()
--> {"columns": ["current_schema"], "types": ["name"], "binary": [1]}
--> ["public"]
--> {"done": "SELECT 1"}

-- end of cassette
