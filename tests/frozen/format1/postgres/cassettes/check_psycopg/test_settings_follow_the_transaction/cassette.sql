-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 1}
SELECT '2024-01-01 12:00Z'::timestamptz::text
--> {"columns": ["text"], "types": ["text"]}
--> ["2024-01-01 21:00:00+09"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Dubai'", "txn": 1}
SELECT '2024-01-01 12:00Z'::timestamptz::text
--> {"columns": ["text"], "types": ["text"]}
--> ["2024-01-01 16:00:00+04"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "timezone='Asia/Tokyo'", "txn": 2}
SET LOCAL TIME ZONE 'UTC'
--> {"done": "SET"}
--> {"setting": "TimeZone", "value": "UTC"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 2}
SELECT '2024-01-01 12:00Z'::timestamptz::text
--> {"columns": ["text"], "types": ["text"]}
--> ["2024-01-01 12:00:00+00"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 2}
COMMIT
--> {"done": "COMMIT"}
--> {"setting": "TimeZone", "value": "Asia/Tokyo"}

-- end of cassette
