-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "op": "describe"}
select pg_catalog.version()
--> {"parameters": []}
--> {"columns": ["version"], "types": ["text"]}

-- end of cassette
