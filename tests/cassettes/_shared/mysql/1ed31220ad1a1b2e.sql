-- dbharness cassette, format 2

--@ {"via": "mysql", "db": "mysql/shop", "effect": "chatter"}
SET NAMES utf8mb4
--> {"settings": {"": "names utf8mb4"}}
--> {"ok": 0, "status": 0}

-- end of cassette
