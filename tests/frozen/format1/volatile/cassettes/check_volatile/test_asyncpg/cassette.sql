-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "op": "describe"}
INSERT INTO things (id, at) VALUES ($1, $2)
--> {"parameters": ["uuid", "timestamptz"]}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "binary", "fresh": {"b299280b-5df8-45fc-aff4-9eaf31807edb": {}, "2026-12-24T19:22:12.219372+00:00": {"offsets": [0], "between": [-0.07, 0.05]}}}
INSERT INTO things (id, at) VALUES ($1, $2)
--? ["b299280b-5df8-45fc-aff4-9eaf31807edb", "2026-12-24T19:22:12.219372+00:00"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "op": "describe"}
SELECT id, at FROM things WHERE id = ANY($1)
--> {"parameters": ["uuid[]"]}
--> {"columns": ["id", "at"], "types": ["uuid", "timestamptz"]}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "context": "binary; limit 1", "fresh": {"b299280b-5df8-45fc-aff4-9eaf31807edb": {}}}
SELECT id, at FROM things WHERE id = ANY($1)
--? [{"array": ["b299280b-5df8-45fc-aff4-9eaf31807edb"], "of": "uuid"}]
--> {"columns": ["id", "at"], "types": ["uuid", "timestamptz"], "binary": [1, 1]}
--> ["b299280b-5df8-45fc-aff4-9eaf31807edb", "2026-12-24T19:22:12.219372+00:00"]
--> {"suspended": true}

-- end of cassette
