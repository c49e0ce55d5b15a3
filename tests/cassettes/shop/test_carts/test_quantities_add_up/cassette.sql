-- dbharness cassette, format 2

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1, "first": true}
HINCRBY cart:1 TEA-1 1
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1}
EXPIRE cart:1 604800
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "commit", "context": "RESP3", "txn": 1}
EXEC
--> {"value": [1, 1]}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1, "first": true}
HINCRBY cart:1 TEA-1 2
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1}
EXPIRE cart:1 604800
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "commit", "context": "RESP3", "txn": 1}
EXEC
--> {"value": [3, 1]}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1, "first": true}
HINCRBY cart:2 MUG-1 1
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1}
EXPIRE cart:2 604800
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "commit", "context": "RESP3", "txn": 1}
EXEC
--> {"value": [1, 1]}

--@ {"via": "redis", "db": "redis/0", "effect": "read", "context": "RESP3"}
HGETALL cart:1
--> {"columns": ["TEA-1"], "as": "map"}
--> ["3"]

-- end of cassette
