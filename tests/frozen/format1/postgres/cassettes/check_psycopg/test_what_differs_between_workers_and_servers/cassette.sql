-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
SELECT current_database(), pg_backend_pid(), inet_server_port() > 0
--> {"columns": ["current_database", "pg_backend_pid", "?column?"], "types": ["name", "int4", "bool"]}
--> ["{{database kennel}}", "{{pid}}", "t"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read"}
SELECT current_database() = $1
--? ["{{database kennel}}"]
--> {"columns": ["?column?"], "types": ["bool"]}
--> ["t"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read"}
SHOW port
--> {"columns": ["port"], "types": ["text"]}
--> ["{{port}}"]
--> {"done": "SHOW"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read"}
SELECT 'pets'::regclass::oid
--> {"columns": ["oid"], "types": ["oid"]}
--> ["918740486"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "(int4)"}
SELECT relname FROM pg_class WHERE oid = $1
--? [918740486]
--> {"columns": ["relname"], "types": ["name"]}
--> ["pets"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read"}
SELECT name FROM pets ORDER BY id
--> {"columns": ["name"], "types": ["varchar"], "modifiers": [24]}
--> {"done": "SELECT 0"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "context": "(int4)"}
SELECT pg_terminate_backend($1, 20000)
--? ["{{pid 2}}"]
--> {"columns": ["pg_terminate_backend"], "types": ["bool"]}
--> ["t"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read"}
SELECT name FROM pets ORDER BY id
--> {"error": {"severity": "FATAL", "level": "FATAL", "code": "57P01", "message": "terminating connection due to administrator command", "file": "postgres.c", "line": "3211", "routine": "ProcessInterrupts"}}
--> {"closed": true}

-- end of cassette
