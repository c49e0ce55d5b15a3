-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "op": "describe"}
select current_schema()
--> {"parameters": []}
--> {"columns": ["current_schema"], "types": ["name"]}

-- end of cassette
