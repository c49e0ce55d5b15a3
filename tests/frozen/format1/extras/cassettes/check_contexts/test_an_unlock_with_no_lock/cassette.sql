-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "write", "context": "on a connection that has asked for no lock"}
SELECT pg_advisory_unlock(5)
--> {"columns": ["pg_advisory_unlock"], "types": ["bool"]}
--> {"notice": {"severity": "WARNING", "level": "WARNING", "code": "01000", "message": "you don't own a lock of type ExclusiveLock", "file": "lock.c", "line": "2025", "routine": "LockRelease"}}
--> ["f"]
--> {"done": "SELECT 1"}

-- end of cassette
