-- dbharness cassette, format 2

--@ {"via": "redis", "db": "redis/", "effect": "chatter", "context": "RESP3"}
HELLO
--> {"value": {"map": [["server", "redis"], ["version", "7.0.15"], ["proto", 3], ["id", 0], ["mode", "standalone"], ["role", "master"], ["modules", []]]}}

-- end of cassette
