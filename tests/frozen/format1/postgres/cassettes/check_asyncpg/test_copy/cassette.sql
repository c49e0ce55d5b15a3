-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
SELECT * FROM "places" LIMIT 1
--> {"parameters": []}
--> {"columns": ["spot", "moods"], "types": [157711547, 1352629870]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
COPY "places" FROM STDIN (FORMAT binary) 
--> {"copy in": 2, "binary": true}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "op": "copy data"}
COPY "places" FROM STDIN (FORMAT binary) 
--? ["start", [{"record": ["home", {"array": ["sad"], "of": 1075901820}], "of": ["text", 1352629870]}, {"array": ["glad"], "of": 1075901820}], "end"]
--> {"done": "COPY 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
COPY "places" TO STDOUT 
--> {"copy out": 2, "binary": false}
--> {"data": "(home,{sad})\t{glad}\n"}
--> {"copied": true}
--> {"done": "COPY 1"}

-- end of cassette
