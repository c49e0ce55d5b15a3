-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/extras", "effect": "read", "context": "collation 45", "txn": 1}
SELECT 6
--> {"columns": ["6"], "types": [["long", 1, 63, 129, 0]]}
--> ["6"]
--> {"end": 0, "status": 0}

-- end of cassette
