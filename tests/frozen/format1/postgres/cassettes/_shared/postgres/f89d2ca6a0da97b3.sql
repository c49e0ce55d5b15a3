-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter"}
SET search_path = pg_catalog
--> {"done": "SET"}

-- end of cassette
