-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/secrets", "effect": "write", "txn": 1, "secrets": ["1", "2"]}
INSERT INTO accounts (name, `token`) VALUES ('a', 'REDACTED'),('b', 'REDACTED')
--> {"ok": 2, "info": "Records: 2  Duplicates: 0  Warnings: 0", "status": 1}

--@ {"via": "mysql", "db": "mysql/secrets", "effect": "write", "txn": 1, "secrets": ["3", "4"]}
UPDATE accounts SET token = SHA2('REDACTED', 'REDACTED') WHERE name = 'b'
--> {"ok": 1, "info": "Rows matched: 1  Changed: 1  Warnings: 0", "status": 1}

--@ {"via": "mysql", "db": "mysql/secrets", "effect": "read", "txn": 1, "secrets": ["1"]}
SELECT token, HEX(token), email FROM accounts WHERE token IN ('REDACTED')
--> {"columns": ["token", "HEX(token)", "email"], "types": [["blob", 262140, 45, 16, 0, "{{database secrets}}", "accounts", "accounts", "token"], ["mediumblob", 8388480, 45, 0, 0], ["char", 160, 45, 0, 0, "{{database secrets}}", "accounts", "accounts", "email"]]}
--> ["REDACTED_1_", "REDACTED_1X_", "REDACTED"]
--> {"end": 0, "status": 1}

-- end of cassette
