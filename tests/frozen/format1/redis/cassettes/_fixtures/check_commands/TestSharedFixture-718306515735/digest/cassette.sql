-- dbharness cassette, format 1

--@ {"via": "redis", "db": "redis/0", "effect": "write"}
SET shared 20
--> {"value": {"status": "OK"}}

-- end of cassette
