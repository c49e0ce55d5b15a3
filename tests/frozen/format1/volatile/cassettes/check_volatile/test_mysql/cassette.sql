-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/volatile", "effect": "write", "fresh": {"7b798154c81b42f9b866db65f5e81d2d": {}, "2026-12-25 04:22:12.386751": {"offsets": [0], "between": [-0.26, 0.05]}}}
INSERT INTO things VALUES (X'7b798154c81b42f9b866db65f5e81d2d', '7b798154c81b42f9b866db65f5e81d2d', '2026-12-25 04:22:12.386751', '2026-12-25 04:22:12.386751')
--> {"ok": 1, "status": 2}

--@ {"via": "mysql", "db": "mysql/volatile", "effect": "read", "fresh": {"7b798154c81b42f9b866db65f5e81d2d": {}}}
SELECT id, HEX(id), name, at, coarse FROM things WHERE id = X'7b798154c81b42f9b866db65f5e81d2d'
--> {"columns": ["id", "HEX(id)", "name", "at", "coarse"], "types": [["char", 16, 63, 128, 0, "{{database volatile}}", "things", "things", "id"], ["varchar", 128, 45, 0, 0], ["char", 128, 45, 0, 0, "{{database volatile}}", "things", "things", "name"], ["datetime", 26, 63, 128, 6, "{{database volatile}}", "things", "things", "at"], ["datetime", 19, 63, 128, 0, "{{database volatile}}", "things", "things", "coarse"]]}
--> [{"hex": "7b798154c81b42f9b866db65f5e81d2d"}, "7B798154C81B42F9B866DB65F5E81D2D", "7b798154c81b42f9b866db65f5e81d2d", "2026-12-25 04:22:12.386751", "2026-12-25 04:22:12"]
--> {"end": 0, "status": 2}

-- end of cassette
