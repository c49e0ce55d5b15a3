-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "op": "describe"}
SELECT pg_catalog.pg_am.oid, pg_catalog.pg_am.amname 
FROM pg_catalog.pg_am 
WHERE pg_catalog.pg_am.amname = $1::VARCHAR
--> {"parameters": ["varchar"]}
--> {"columns": ["oid", "amname"], "types": ["oid", "name"]}

-- end of cassette
