-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 1}
SELECT CAST('7x' AS SIGNED)
--> {"columns": ["CAST('7x' AS SIGNED)"], "types": [["long", 2, 63, 129, 0]]}
--> ["7"]
--> {"end": 1, "status": 0}

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 2}
SHOW WARNINGS
--> {"columns": ["Level", "Code", "Message"], "types": [["varchar", 28, 45, 1, 39], ["long", 4, 63, 161, 0], ["varchar", 2048, 45, 1, 39]]}
--> ["Warning", "1292", "Truncated incorrect INTEGER value: '7x'"]
--> {"end": 0, "status": 0}

-- end of cassette
