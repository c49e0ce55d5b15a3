-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/secrets", "effect": "chatter"}
SET NAMES utf8mb4
--> {"settings": {"": "names utf8mb4"}}
--> {"ok": 0, "status": 0}

-- end of cassette
