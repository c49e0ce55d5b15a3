-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter", "context": "time_zone = '+09:00', tx_isolation = 'SERIALIZABLE'"}
SELECT @@tx_isolation
--> {"columns": ["@@tx_isolation"], "types": [["varchar", 48, 45, 0, 39]]}
--> ["SERIALIZABLE"]
--> {"end": 0, "status": 0}

-- end of cassette
