-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
COPY "ledger" FROM stdin WITH DELIMITER AS '	' NULL AS '\N'
--> {"copy in": 2, "binary": false}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "op": "copy data", "txn": 1}
COPY "ledger" FROM stdin WITH DELIMITER AS '	' NULL AS '\N'
--? "1\t10\n2\t20\n"
--> {"done": "COPY 2"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "txn": 1}
COPY ledger TO STDOUT (FORMAT csv, HEADER)
--> {"copy out": 2, "binary": false}
--> {"data": "slot,amount\n"}
--> {"data": "1,10\n"}
--> {"data": "2,20\n"}
--> {"copied": true}
--> {"done": "COPY 2"}

-- end of cassette
