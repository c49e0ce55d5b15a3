-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter"}
SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ
--> {"settings": {"tx_isolation": null}}
--> {"ok": 0, "status": 0}

-- end of cassette
