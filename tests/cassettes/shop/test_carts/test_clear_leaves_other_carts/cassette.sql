-- dbharness cassette, format 1

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "loose": true}
DEL cart:1
--> {"value": 1}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1, "loose": true}
HINCRBY cart:1 TEA-1 1
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1, "loose": true}
EXPIRE cart:1 604800
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "commit", "context": "RESP3", "txn": 1, "loose": true}
EXEC
--> {"value": [1, 1]}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 2, "loose": true}
HINCRBY cart:2 MUG-1 1
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 2, "loose": true}
EXPIRE cart:2 604800
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "commit", "context": "RESP3", "txn": 2, "loose": true}
EXEC
--> {"value": [1, 1]}

--@ {"via": "redis", "db": "redis/0", "effect": "read", "context": "RESP3", "loose": true}
KEYS *
--> {"value": ["cart:2"]}

-- end of cassette
