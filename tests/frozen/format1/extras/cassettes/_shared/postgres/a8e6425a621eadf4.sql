-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "chatter", "context": "after definitions 7d750fc02ae6"}
SELECT
    typname AS name, oid, typarray AS array_oid,
    oid::regtype::text AS regtype, typdelim AS delimiter
FROM pg_type t
WHERE t.oid = to_regtype($1)
ORDER BY t.oid

--? ["colour"]
--> {"columns": ["name", "oid", "array_oid", "regtype", "delimiter"], "types": ["name", "oid", "oid", "text", "char"]}
--> ["colour", "699248743", "1328375067", "colour", ","]
--> {"done": "SELECT 1"}

-- end of cassette
