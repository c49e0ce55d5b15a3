-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter"}
SET foreign_key_checks = 0
--> {"settings": {"foreign_key_checks": "0"}}
--> {"ok": 0, "status": 0}

-- end of cassette
