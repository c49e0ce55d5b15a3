-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "(int2)", "txn": 1, "loose": true}
INSERT INTO ledger VALUES ($1, 5) RETURNING slot
--? [0]
--> {"columns": ["slot"], "types": ["int4"]}
--> ["0"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "(int2)", "txn": 2, "loose": true}
INSERT INTO ledger VALUES ($1, 5) RETURNING slot
--? [1]
--> {"columns": ["slot"], "types": ["int4"]}
--> ["1"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 2, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "(int2)", "txn": 3, "loose": true}
INSERT INTO ledger VALUES ($1, 5) RETURNING slot
--? [2]
--> {"columns": ["slot"], "types": ["int4"]}
--> ["2"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 3, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "(int2)", "txn": 4, "loose": true}
INSERT INTO ledger VALUES ($1, 5) RETURNING slot
--? [3]
--> {"columns": ["slot"], "types": ["int4"]}
--> ["3"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 4, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 5}
DECLARE "total" CURSOR FOR SELECT sum(amount) FROM ledger
--> {"done": "DECLARE CURSOR"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe cursor", "txn": 5}
"total"
--> {"columns": ["sum"], "types": ["int8"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 5}
FETCH FORWARD ALL FROM "total"
--> {"columns": ["sum"], "types": ["int8"]}
--> ["20"]
--> {"done": "FETCH 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 5}
CLOSE "total"
--> {"done": "CLOSE CURSOR"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 5}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
