-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter"}
SELECT @@tx_isolation
--> {"columns": ["@@tx_isolation"], "types": [["varchar", 60, 45, 0, 39]]}
--> ["REPEATABLE-READ"]
--> {"end": 0, "status": 0}

-- end of cassette
