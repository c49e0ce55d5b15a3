-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter"}
SELECT
    typname AS name, oid, typarray AS array_oid,
    oid::regtype::text AS regtype, typdelim AS delimiter
FROM pg_type t
WHERE t.oid = to_regtype($1)
ORDER BY t.oid

--? ["hstore"]
--> {"columns": ["name", "oid", "array_oid", "regtype", "delimiter"], "types": ["name", "oid", "oid", "text", "char"]}
--> {"done": "SELECT 0"}

-- end of cassette
