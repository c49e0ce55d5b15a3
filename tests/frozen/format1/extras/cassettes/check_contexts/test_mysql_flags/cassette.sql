-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/extras", "effect": "write", "context": "IGNORE_SPACE, NO_SCHEMA, FOUND_ROWS"}
CREATE TABLE counts (n INT)
--> {"ok": 0, "status": 2}

--@ {"via": "mysql", "db": "mysql/extras", "effect": "read", "context": "IGNORE_SPACE, NO_SCHEMA"}
SELECT COUNT(*) FROM counts
--> {"columns": ["COUNT(*)"], "types": [["longlong", 21, 63, 129, 0]]}
--> ["0"]
--> {"end": 0, "status": 2}

--@ {"via": "mysql", "db": "mysql/extras", "effect": "write", "context": "IGNORE_SPACE, NO_SCHEMA, FOUND_ROWS, one statement"}
SELECT 1; SELECT 2
--> {"error": 1064, "state": "42000", "message": "You have an error in your SQL syntax; check the manual that corresponds to your MariaDB server version for the right syntax to use near 'SELECT 2' at line 1"}

-- end of cassette
