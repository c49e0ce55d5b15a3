-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter"}
SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE
--> {"settings": {"tx_isolation": "'SERIALIZABLE'"}}
--> {"ok": 0, "status": 0}

-- end of cassette
