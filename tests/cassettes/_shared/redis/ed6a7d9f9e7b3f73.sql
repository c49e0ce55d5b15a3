-- dbharness cassette, format 1

--@ {"via": "redis", "db": "redis/", "effect": "chatter", "context": "RESP3"}
HELLO
--> {"value": {"map": [["server", "redis"], ["version", "8.0.2"], ["proto", 3], ["id", 0], ["mode", "standalone"], ["role", "master"], ["modules", [{"map": [["name", "vectorset"], ["ver", 1], ["path", ""], ["args", []]]}]]]}}

-- end of cassette
