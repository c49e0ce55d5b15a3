-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
BEGIN; INSERT INTO ledger VALUES (1, 1); SELECT ';' AS a -- ; no more
--> {"done": "BEGIN"}
--> {"done": "INSERT 0 1"}
--> {"columns": ["a"], "types": ["text"]}
--> [";"]
--> {"done": "SELECT 1"}
--> {"status": "T"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
COMMIT AND CHAIN
--> {"done": "COMMIT"}
--> {"status": "T"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 2}
DELETE FROM ledger
--> {"done": "DELETE 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
SET TIME ZONE 'Asia/Dubai'; DELETE FROM ledger; SELECT 1 / 0
--> {"done": "SET"}
--> {"done": "DELETE 1"}
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "22012", "message": "division by zero", "file": "int.c", "line": "869", "routine": "int4div"}}
--> {"status": "I"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read"}
SELECT * FROM ledger
--> {"columns": ["slot", "amount"], "types": ["int4", "int4"]}
--> ["1", "1"]
--> {"done": "SELECT 1"}

-- end of cassette
