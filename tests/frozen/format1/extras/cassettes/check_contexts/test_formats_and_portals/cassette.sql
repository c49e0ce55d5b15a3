-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "op": "describe"}
SELECT 1, '08:00:2b:01:02:03'::macaddr
--> {"parameters": []}
--> {"columns": ["?column?", "macaddr"], "types": ["int4", 829], "sizes": [4, 6]}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "context": "binary 10; limit 1"}
SELECT 1, '08:00:2b:01:02:03'::macaddr
--> {"columns": ["?column?", "macaddr"], "types": ["int4", 829], "sizes": [4, 6], "binary": [1, 0]}
--> [1, "08:00:2b:01:02:03"]
--> {"suspended": true}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "op": "describe", "txn": 1}
SELECT generate_series(1, 5)
--> {"parameters": []}
--> {"columns": ["generate_series"], "types": ["int4"]}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "op": "bind", "context": "binary", "txn": 1}
SELECT generate_series(1, 5)
--> {"columns": ["generate_series"], "types": ["int4"], "binary": [1]}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "context": "binary; limit 2", "txn": 1}
SELECT generate_series(1, 5)
--> {"columns": ["generate_series"], "types": ["int4"], "binary": [1]}
--> [1]
--> [2]
--> {"suspended": true}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "context": "binary; limit 2; after row 2", "txn": 1}
SELECT generate_series(1, 5)
--> {"columns": ["generate_series"], "types": ["int4"], "binary": [1]}
--> [3]
--> [4]
--> {"suspended": true}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
