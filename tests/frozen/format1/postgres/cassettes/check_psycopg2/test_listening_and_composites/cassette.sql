-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read"}
SELECT ('home', NULL)::spot
--> {"columns": ["row"], "types": [157711547]}
--> ["(home,)"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
SELECT pg_notify('Big News', 'extra')
--> {"columns": ["pg_notify"], "types": ["void"], "sizes": [4]}
--> [""]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}
--> {"notify": "Big News", "payload": "extra"}

-- end of cassette
