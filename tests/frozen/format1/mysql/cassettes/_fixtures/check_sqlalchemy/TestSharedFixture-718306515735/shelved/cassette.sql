-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "write", "context": "time_zone = '+09:00', FOUND_ROWS", "txn": 1}
INSERT INTO books (id, title) VALUES (70, 'Shared')
--> {"ok": 1, "insert_id": 70, "status": 1}

--@ {"via": "mysql", "db": "mysql/library", "effect": "commit", "context": "time_zone = '+09:00'", "txn": 1}
COMMIT
--> {"ok": 0, "status": 0}

-- end of cassette
