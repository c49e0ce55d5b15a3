-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/volatile", "effect": "write", "context": "collation 45", "txn": 1, "fresh": {"95faf756c22d404cb47987363a70f598": {}}}
INSERT INTO things (id) VALUES ( X'95faf756c22d404cb47987363a70f598')
--> {"ok": 1, "status": 1}

--@ {"via": "mysql", "db": "mysql/volatile", "effect": "read", "context": "collation 45", "txn": 1}
SELECT id FROM things
--> {"columns": ["id"], "types": [["char", 16, 63, 128, 0, "{{database volatile}}", "things", "things", "id"]]}
--> [{"hex": "95faf756c22d404cb47987363a70f598"}]
--> {"end": 0, "status": 1}

-- end of cassette
