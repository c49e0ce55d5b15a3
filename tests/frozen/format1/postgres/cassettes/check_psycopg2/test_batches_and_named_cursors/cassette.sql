-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
INSERT INTO pets (name, weight) VALUES ('rex', 9.5)
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
INSERT INTO pets (name, weight) VALUES ('tom', 4)
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
UPDATE pets SET owner_id = 2 WHERE id = 1;UPDATE pets SET owner_id = 1 WHERE id = 2
--> {"done": "UPDATE 1"}
--> {"done": "UPDATE 1"}
--> {"status": "T"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 2}
DECLARE "named" CURSOR WITHOUT HOLD FOR SELECT name, weight, owner_id, '\x00'::bytea FROM pets ORDER BY id
--> {"done": "DECLARE CURSOR"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 2}
FETCH FORWARD 1 FROM "named"
--> {"columns": ["name", "weight", "owner_id", "bytea"], "types": ["varchar", "numeric", "int4", "bytea"], "modifiers": [24, 327686, -1, -1]}
--> ["rex", "9.50", "2", "\\x00"]
--> {"done": "FETCH 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 2}
FETCH FORWARD 1 FROM "named"
--> {"columns": ["name", "weight", "owner_id", "bytea"], "types": ["varchar", "numeric", "int4", "bytea"], "modifiers": [24, 327686, -1, -1]}
--> ["tom", "4.00", "1", "\\x00"]
--> {"done": "FETCH 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 2}
FETCH FORWARD 1 FROM "named"
--> {"columns": ["name", "weight", "owner_id", "bytea"], "types": ["varchar", "numeric", "int4", "bytea"], "modifiers": [24, 327686, -1, -1]}
--> {"done": "FETCH 0"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 2}
CLOSE "named"
--> {"done": "CLOSE CURSOR"}

-- end of cassette
