-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter", "context": "sql_mode = 'NO_BACKSLASH_ESCAPES,STRICT_TRANS_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_AUTO_CREATE_USER,NO_ENGINE_SUBSTITUTION'"}
SELECT @@sql_mode
--> {"columns": ["@@sql_mode"], "types": [["varchar", 440, 45, 0, 39]]}
--> ["NO_BACKSLASH_ESCAPES,STRICT_TRANS_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_AUTO_CREATE_USER,NO_ENGINE_SUBSTITUTION"]
--> {"end": 0, "status": 0}

-- end of cassette
