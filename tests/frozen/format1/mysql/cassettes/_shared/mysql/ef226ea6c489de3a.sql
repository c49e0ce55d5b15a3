-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter"}
SET time_zone = '+02:00'
--> {"settings": {"time_zone": "'+02:00'"}}
--> {"ok": 0, "status": 0}

-- end of cassette
