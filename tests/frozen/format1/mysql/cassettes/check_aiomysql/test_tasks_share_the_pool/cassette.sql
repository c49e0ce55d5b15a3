-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 1, "loose": true}
SELECT copies * 0 FROM books WHERE id = 2
--> {"columns": ["copies * 0"], "types": [["longlong", 12, 63, 129, 0]]}
--> ["0"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 1, "loose": true}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 2, "loose": true}
SELECT copies * 1 FROM books WHERE id = 2
--> {"columns": ["copies * 1"], "types": [["longlong", 12, 63, 129, 0]]}
--> ["5"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 2, "loose": true}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 3, "loose": true}
SELECT copies * 2 FROM books WHERE id = 2
--> {"columns": ["copies * 2"], "types": [["longlong", 12, 63, 129, 0]]}
--> ["10"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 3, "loose": true}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 4, "loose": true}
SELECT copies * 3 FROM books WHERE id = 2
--> {"columns": ["copies * 3"], "types": [["longlong", 12, 63, 129, 0]]}
--> ["15"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 4, "loose": true}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 5, "loose": true}
SELECT copies * 4 FROM books WHERE id = 2
--> {"columns": ["copies * 4"], "types": [["longlong", 12, 63, 129, 0]]}
--> ["20"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 5, "loose": true}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 6, "loose": true}
SELECT copies * 5 FROM books WHERE id = 2
--> {"columns": ["copies * 5"], "types": [["longlong", 12, 63, 129, 0]]}
--> ["25"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 6, "loose": true}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 7, "loose": true}
SELECT copies * 6 FROM books WHERE id = 2
--> {"columns": ["copies * 6"], "types": [["longlong", 12, 63, 129, 0]]}
--> ["30"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 7, "loose": true}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 8, "loose": true}
SELECT copies * 7 FROM books WHERE id = 2
--> {"columns": ["copies * 7"], "types": [["longlong", 12, 63, 129, 0]]}
--> ["35"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 8, "loose": true}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/library", "effect": "read", "context": "collation 45, time_zone = '+02:00'", "txn": 9, "loose": true}
SELECT copies * 8 FROM books WHERE id = 2
--> {"columns": ["copies * 8"], "types": [["longlong", 12, 63, 129, 0]]}
--> ["40"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "collation 45, time_zone = '+02:00'", "txn": 9, "loose": true}
COMMIT
--> {"ok": 0, "status": 0}

-- end of cassette
