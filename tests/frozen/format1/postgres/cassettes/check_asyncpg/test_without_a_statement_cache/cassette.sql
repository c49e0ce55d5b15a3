-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
SELECT name FROM owners WHERE mood = $1 AND id > $2
--> {"parameters": [1075901820, "int4"]}
--> {"columns": ["name"], "types": ["text"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 1"}
SELECT name FROM owners WHERE mood = $1 AND id > $2
--? ["sad", 0]
--> {"columns": ["name"], "types": ["text"], "binary": [1]}
--> ["bob"]
--> {"suspended": true}

-- end of cassette
