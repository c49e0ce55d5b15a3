-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'; (any, bool, int2, int8, float8, float8, numeric, any, bytea, date, time, timestamp, timestamptz, interval, uuid, 869, int2[], jsonb)", "txn": 1}
SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18
--? [null, "t", "-7", "1099511627776", "0.1", "inf", "-1200.050", "żółć\n'\"", "\\x00ff", "2024-02-29", "01:02:03", "1999-01-01 00:00:00.000005", "2024-01-01 00:00:00+00:00", "-1 day 0:00:05", "00000000000000000000000000000005", "10.0.0.1", "{{1,NULL},{3,4}}", "{\"a\": [1]}"]
--> {"columns": ["?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?"], "types": ["text", "bool", "int2", "int8", "float8", "float8", "numeric", "text", "bytea", "date", "time", "timestamp", "timestamptz", "interval", "uuid", 869, "int2[]", "jsonb"]}
--> [null, "t", "-7", "1099511627776", "0.1", "Infinity", "-1200.050", "żółć\n'\"", "\\x00ff", "2024-02-29", "01:02:03", "1999-01-01 00:00:00.000005", "2024-01-01 09:00:00+09", "-1 days +00:00:05", "00000000-0000-0000-0000-000000000005", "10.0.0.1", "{{1,NULL},{3,4}}", "{\"a\": [1]}"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'; (any, bool, int2, int8, float8, float8, numeric, text, bytea, date, time, timestamp, timestamptz, interval, uuid, 869, int2[], jsonb); binary", "txn": 1}
SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18
--? [null, true, -7, 1099511627776, 0.1, "inf", "-1200.050", "żółć\n'\"", {"hex": "00ff"}, "2024-02-29", "01:02:03", "1999-01-01T00:00:00.000005", "2024-01-01T00:00:00+00:00", "0 months -1 days 5000000 microseconds", "00000000-0000-0000-0000-000000000005", {"hex": "022000040a000001"}, {"array": [1, null, 3, 4], "of": "int2", "bounds": [[2, 1], [2, 1]]}, "{\"a\": [1]}"]
--> {"columns": ["?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?", "?column?"], "types": ["text", "bool", "int2", "int8", "float8", "float8", "numeric", "text", "bytea", "date", "time", "timestamp", "timestamptz", "interval", "uuid", 869, "int2[]", "jsonb"], "binary": [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]}
--> [null, true, -7, 1099511627776, 0.1, "inf", "-1200.050", "żółć\n'\"", {"hex": "00ff"}, "2024-02-29", "01:02:03", "1999-01-01T00:00:00.000005", "2024-01-01T00:00:00+00:00", "0 months -1 days 5000000 microseconds", "00000000-0000-0000-0000-000000000005", {"hex": "022000040a000001"}, {"array": [1, null, 3, 4], "of": "int2", "bounds": [[2, 1], [2, 1]]}, "{\"a\": [1]}"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "timezone='Asia/Tokyo'", "txn": 1}
SELECT weight FROM pets
--> {"columns": ["weight"], "types": ["numeric"], "modifiers": [327686]}
--> {"done": "SELECT 0"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "commit", "txn": 1, "teardown": true}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
