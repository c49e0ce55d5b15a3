-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter"}
SET foreign_key_checks = 1
--> {"settings": {"foreign_key_checks": null}}
--> {"ok": 0, "status": 0}

-- end of cassette
