-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter"}
SET sql_mode = CONCAT(@@sql_mode, ',NO_BACKSLASH_ESCAPES')
--> {"settings": {"sql_mode": "'NO_BACKSLASH_ESCAPES,STRICT_TRANS_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_AUTO_CREATE_USER,NO_ENGINE_SUBSTITUTION'"}}
--> {"ok": 0, "status": 512}

-- end of cassette
