-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "context": "binary"}
select pg_catalog.version()
--> {"columns": ["version"], "types": ["text"], "binary": [1]}
--> ["PostgreSQL 15.18 (Debian 15.18-0+deb12u1) on x86_64-pc-linux-gnu, compiled by gcc (Debian 12.2.0-14+deb12u1) 12.2.0, 64-bit"]
--> {"done": "SELECT 1"}

-- end of cassette
