-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read"}
SELECT body FROM notes WHERE body = 'lasting'
--> {"columns": ["body"], "types": ["text"]}
--> ["lasting"]
--> {"done": "SELECT 1"}

-- end of cassette
