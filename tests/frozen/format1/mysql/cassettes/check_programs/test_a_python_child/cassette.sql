-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "write", "txn": 1}
DELETE FROM books
--> {"ok": 2, "status": 1}

-- end of cassette
