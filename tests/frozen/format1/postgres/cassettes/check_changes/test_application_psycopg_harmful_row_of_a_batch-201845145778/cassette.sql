-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'; (int2)", "txn": 1, "begin": "isolation level serializable"}
SELECT name FROM owners WHERE id < $1 AND mood = 'glad' ORDER BY id
--? [9]
--> {"columns": ["name"], "types": ["text"]}
--> ["ada"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 1, "begin": "isolation level serializable"}
INSERT INTO pets (name) VALUES ($1)
--? ["rex"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 1, "begin": "isolation level serializable"}
INSERT INTO pets (name) VALUES ($1)
--? ["tom"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 1, "begin": "isolation level serializable"}
SELECT count(*) FROM pets
--> {"columns": ["count"], "types": ["int8"]}
--> ["2"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 1, "begin": "isolation level serializable"}
COPY ledger FROM STDIN
--> {"copy in": 2, "binary": false}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "op": "copy data", "context": "timezone='Asia/Tokyo'", "txn": 1, "begin": "isolation level serializable"}
COPY ledger FROM STDIN
--? "1\t10\n2\t20\n"
--> {"done": "COPY 2"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 1, "begin": "isolation level serializable"}
DELETE FROM ledger WHERE slot = 1
--> {"done": "DELETE 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1, "begin": "isolation level serializable"}
ROLLBACK TO {{savepoint}}
--? {"undoes": 1}
--> {"done": "ROLLBACK"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1, "begin": "isolation level serializable"}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 2}
DELETE FROM pets
--> {"done": "DELETE 2"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'"}
UPDATE owners SET mood = 'fine'
--> {"done": "UPDATE 2"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 3}
DELETE FROM ledger
--> {"done": "DELETE 2"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 3}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
