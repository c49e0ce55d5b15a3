-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/extras", "effect": "write", "context": "on a connection that has not written"}
SELECT LAST_INSERT_ID()
--> {"columns": ["LAST_INSERT_ID()"], "types": [["longlong", 21, 63, 161, 0]]}
--> ["0"]
--> {"end": 0, "status": 2}

--@ {"via": "mysql", "db": "mysql/extras", "effect": "write"}
SET @total = 3
--> {"settings": {}}
--> {"ok": 0, "status": 2}

--@ {"via": "mysql", "db": "mysql/extras", "effect": "read", "context": "uses 1 of its connection's variables"}
SELECT @total
--> {"columns": ["@total"], "types": [["longlong", 20, 63, 128, 0]]}
--> ["3"]
--> {"end": 0, "status": 2}

-- end of cassette
