-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter"}
SELECT pg_catalog.pg_am.oid, pg_catalog.pg_am.amname 
FROM pg_catalog.pg_am 
WHERE pg_catalog.pg_am.amname = $1::VARCHAR
--? ["btree"]
--> {"columns": ["oid", "amname"], "types": ["oid", "name"]}
--> ["403", "btree"]
--> {"done": "SELECT 1"}

-- end of cassette
