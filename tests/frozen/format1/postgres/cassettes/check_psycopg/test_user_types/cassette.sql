-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "(157711547, 1352629870)"}
INSERT INTO places VALUES ($1, $2)
--? [{"record": ["home", {"array": ["glad"], "of": 1075901820}], "of": ["text", 1352629870]}, {"array": ["sad", "glad"], "of": 1075901820}]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read"}
SELECT * FROM places
--> {"columns": ["spot", "moods"], "types": [157711547, 1352629870]}
--> ["(home,{glad})", "{sad,glad}"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary"}
SELECT * FROM places
--> {"columns": ["spot", "moods"], "types": [157711547, 1352629870], "binary": [1, 1]}
--> [{"record": ["home", {"array": ["glad"], "of": 1075901820}], "of": ["text", 1352629870]}, {"array": ["sad", "glad"], "of": 1075901820}]
--> {"done": "SELECT 1"}

-- end of cassette
