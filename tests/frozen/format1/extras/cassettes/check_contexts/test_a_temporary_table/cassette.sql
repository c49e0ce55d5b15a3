-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "write"}
CREATE TEMPORARY TABLE scratch AS SELECT 4 AS n
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "context": "uses 1 of its connection's temporary tables"}
SELECT n FROM scratch
--> {"columns": ["n"], "types": ["int4"]}
--> ["4"]
--> {"done": "SELECT 1"}

-- end of cassette
