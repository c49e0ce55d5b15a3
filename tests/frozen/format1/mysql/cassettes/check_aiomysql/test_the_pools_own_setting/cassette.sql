-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 1}
SELECT HOUR(FROM_UNIXTIME(3600))
--> {"columns": ["HOUR(FROM_UNIXTIME(3600))"], "types": [["long", 2, 63, 128, 0]]}
--> ["3"]
--> {"end": 0, "status": 0}

-- end of cassette
