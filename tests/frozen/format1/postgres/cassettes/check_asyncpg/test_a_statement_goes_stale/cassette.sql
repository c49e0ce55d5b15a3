-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
INSERT INTO ledger VALUES (1, 2)
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
SELECT * FROM ledger
--> {"parameters": []}
--> {"columns": ["slot", "amount"], "types": ["int4", "int4"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 1"}
SELECT * FROM ledger
--> {"columns": ["slot", "amount"], "types": ["int4", "int4"], "binary": [1, 1]}
--> [1, 2]
--> {"suspended": true}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
ALTER TABLE ledger ADD note text DEFAULT 'new'
--> {"done": "ALTER TABLE"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
SELECT * FROM ledger
--> {"parameters": []}
--> {"columns": ["slot", "amount", "note"], "types": ["int4", "int4", "text"]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 1"}
SELECT * FROM ledger
--> {"columns": ["slot", "amount", "note"], "types": ["int4", "int4", "text"], "binary": [1, 1, 1]}
--> [1, 2, "new"]
--> {"suspended": true}

-- end of cassette
