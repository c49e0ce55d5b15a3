-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/extras", "effect": "chatter"}
SET NAMES latin1
--> {"settings": {"": "names latin1"}}
--> {"ok": 0, "status": 0}

-- end of cassette
