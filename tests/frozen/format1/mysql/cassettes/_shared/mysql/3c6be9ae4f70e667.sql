-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter"}
SELECT DATABASE()
--> {"columns": ["DATABASE()"], "types": [["varchar", 256, 45, 0, 39]]}
--> ["{{database library}}"]
--> {"end": 0, "status": 0}

-- end of cassette
