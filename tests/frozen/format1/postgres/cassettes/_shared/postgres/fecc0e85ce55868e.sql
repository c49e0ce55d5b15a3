-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter"}
SELECT t.oid, typarray
FROM pg_type t JOIN pg_namespace ns
    ON typnamespace = ns.oid
WHERE typname = 'hstore';

--> {"columns": ["oid", "typarray"], "types": ["oid", "oid"]}
--> {"done": "SELECT 0"}

-- end of cassette
