-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "write"}
INSERT INTO notes (body) VALUES ('lasting') RETURNING body
--> {"columns": ["body"], "types": ["text"]}
--> ["lasting"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "teardown": true}
SELECT 'session ends'
--> {"columns": ["?column?"], "types": ["text"]}
--> ["session ends"]
--> {"done": "SELECT 1"}

-- end of cassette
