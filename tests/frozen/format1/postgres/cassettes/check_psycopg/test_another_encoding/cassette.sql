-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "client_encoding=latin1", "txn": 1, "escaped": true}
"SELECT '\udce9' || $1, octet_length('\udce9')"
--? ["\udcfc"]
--> {"columns": ["?column?", "octet_length"], "types": ["text", "int4"]}
--> ["\udce9\udcfc", "2"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
