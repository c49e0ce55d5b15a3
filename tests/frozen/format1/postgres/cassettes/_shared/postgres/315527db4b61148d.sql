-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter"}
SELECT t.oid, typarray, attname, atttypid
FROM pg_type t
JOIN pg_namespace ns ON typnamespace = ns.oid
JOIN pg_attribute a ON attrelid = typrelid
WHERE typname = 'spot' AND nspname = 'public'
    AND attnum > 0 AND NOT attisdropped
ORDER BY attnum;

--> {"columns": ["oid", "typarray", "attname", "atttypid"], "types": ["oid", "oid", "name", "oid"]}
--> ["157711547", "786472344", "label", "25"]
--> ["157711547", "786472344", "moods", "1352629870"]
--> {"done": "SELECT 2"}

-- end of cassette
