-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, timestamptz)", "txn": 1, "fresh": {"31bd3af4-f5e4-42d4-8f19-43d1b88e673b": {}, "2026-12-24T19:22:12.805470+00:00": {"offsets": [0], "earlier": [0], "between": [-0.06, 0.05]}}}
INSERT INTO owners (id, at) VALUES ($1, $2) RETURNING token
--? ["31bd3af4-f5e4-42d4-8f19-43d1b88e673b", "2026-12-24T19:22:12.805470+00:00"]
--> {"columns": ["token"], "types": ["uuid"]}
--> ["1bd4309a-b7d1-4095-add4-9e38addd0393"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
