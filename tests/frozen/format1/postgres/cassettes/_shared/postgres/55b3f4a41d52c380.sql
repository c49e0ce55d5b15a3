-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "context": "timezone='Asia/Tokyo'"}
select current_schema()
--> {"columns": ["current_schema"], "types": ["name"]}
--> ["public"]
--> {"done": "SELECT 1"}

-- end of cassette
