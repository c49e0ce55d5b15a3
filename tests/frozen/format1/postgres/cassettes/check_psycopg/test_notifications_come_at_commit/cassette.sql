-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'; (any, int2)", "txn": 1}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["undone", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'; (any, int2)", "txn": 2}
INSERT INTO pets (name, owner_id) VALUES ($1, $2)
--? ["rex", 1]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 2}
COMMIT
--> {"done": "COMMIT"}
--> {"notify": "pets", "payload": "rex"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
NOTIFY pets, 'me'
--> {"done": "NOTIFY"}
--> {"notify": "pets", "payload": "me"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
NOTIFY pets, 'no one'
--> {"done": "NOTIFY"}

-- end of cassette
