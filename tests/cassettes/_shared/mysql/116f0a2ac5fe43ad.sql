-- dbharness cassette, format 2

--@ {"via": "mysql", "db": "mysql/", "effect": "chatter", "op": "connect"}
greeting
--> {"version": "8.4.2", "collation": 255, "status": 2, "plugin": "caching_sha2_password"}

-- end of cassette
