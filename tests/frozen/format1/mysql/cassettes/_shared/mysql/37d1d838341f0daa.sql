-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter"}
SELECT @@sql_mode
--> {"columns": ["@@sql_mode"], "types": [["varchar", 356, 45, 0, 39]]}
--> ["STRICT_TRANS_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_AUTO_CREATE_USER,NO_ENGINE_SUBSTITUTION"]
--> {"end": 0, "status": 0}

-- end of cassette
