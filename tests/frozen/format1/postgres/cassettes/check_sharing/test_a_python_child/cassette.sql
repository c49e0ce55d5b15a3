-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
DELETE FROM owners WHERE id = 1
--> {"done": "DELETE 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 2}
SELECT name FROM owners
--> {"columns": ["name"], "types": ["text"]}
--> ["bob"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 2, "teardown": true}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
