-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe", "txn": 1}
SELECT generate_series(1, 5)
--> {"parameters": []}
--> {"columns": ["generate_series"], "types": ["int4"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 2", "txn": 1}
SELECT generate_series(1, 5)
--> {"columns": ["generate_series"], "types": ["int4"], "binary": [1]}
--> [1]
--> [2]
--> {"suspended": true}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 2; after row 2", "txn": 1}
SELECT generate_series(1, 5)
--> {"columns": ["generate_series"], "types": ["int4"], "binary": [1]}
--> [3]
--> [4]
--> {"suspended": true}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 2; after row 4", "txn": 1}
SELECT generate_series(1, 5)
--> {"columns": ["generate_series"], "types": ["int4"], "binary": [1]}
--> [5]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe", "txn": 1}
SELECT name FROM owners ORDER BY id
--> {"parameters": []}
--> {"columns": ["name"], "types": ["text"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "bind", "context": "binary", "txn": 1}
SELECT name FROM owners ORDER BY id
--> {"columns": ["name"], "types": ["text"], "binary": [1]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
INSERT INTO owners (name) VALUES ('too late')
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
MOVE FORWARD 1 {{cursor 1}}
--> {"done": "MOVE 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 5", "txn": 1}
SELECT name FROM owners ORDER BY id
--> {"columns": ["name"], "types": ["text"], "binary": [1]}
--> ["bob"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
