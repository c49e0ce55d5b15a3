-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'; (int2)", "txn": 1}
DECLARE "numbers" SCROLL CURSOR FOR SELECT generate_series(1, $1::int) AS n
--? [5]
--> {"done": "DECLARE CURSOR"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe cursor", "context": "timezone='Asia/Tokyo'", "txn": 1}
"numbers"
--> {"columns": ["n"], "types": ["int4"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 1}
FETCH FORWARD 2 FROM "numbers"
--> {"columns": ["n"], "types": ["int4"]}
--> ["1"]
--> ["2"]
--> {"done": "FETCH 2"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 1}
MOVE  -1 FROM "numbers"
--> {"done": "MOVE 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 1}
FETCH FORWARD 100 FROM "numbers"
--> {"columns": ["n"], "types": ["int4"]}
--> ["2"]
--> ["3"]
--> ["4"]
--> ["5"]
--> {"done": "FETCH 4"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 1}
CLOSE "numbers"
--> {"done": "CLOSE CURSOR"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 1}
SELECT name FROM owners ORDER BY id
--> {"columns": ["name"], "types": ["text"]}
--> ["ada"]
--> ["bob"]
--> {"done": "SELECT 2"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1, "teardown": true}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
