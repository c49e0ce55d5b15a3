-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/extras", "effect": "read", "context": "names latin1, time_zone = '+02:00'"}
SELECT HEX( X'e9'), HOUR(FROM_UNIXTIME(0))
--> {"columns": ["HEX('\udce9')", "HOUR(FROM_UNIXTIME(0))"], "types": [["varchar", 2, 8, 0, 0], ["long", 2, 63, 128, 0]]}
--> ["E9", "2"]
--> {"end": 0, "status": 2}

-- end of cassette
