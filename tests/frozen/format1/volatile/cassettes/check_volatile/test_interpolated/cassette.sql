-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "txn": 1, "fresh": {"7afe9291b3fd4f969a6a1f91b9f6fed7": {}, "2026-12-24T14:22:12.184771-05:00": {"offsets": [0], "between": [-0.07, 0.05]}, "0c4c5a1c-336e-4b41-b46c-ee081bc25dee": {}}}
INSERT INTO things (id, at, name) VALUES ('7afe9291b3fd4f969a6a1f91b9f6fed7', '2026-12-24T14:22:12.184771-05:00'::timestamptz, '0c4c5a1c-336e-4b41-b46c-ee081bc25dee')
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "txn": 1, "fresh": {"2026-12-25": {"today": true}, "7afe9291-b3fd-4f96-9a6a-1f91b9f6fed7": {}}}
SELECT id, at, name, '2026-12-25'::date FROM things WHERE id = '7afe9291-b3fd-4f96-9a6a-1f91b9f6fed7'
--> {"columns": ["id", "at", "name", "date"], "types": ["uuid", "timestamptz", "text", "date"]}
--> ["7afe9291-b3fd-4f96-9a6a-1f91b9f6fed7", "2026-12-24 19:22:12.184771+00", "0c4c5a1c-336e-4b41-b46c-ee081bc25dee", "2026-12-25"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
