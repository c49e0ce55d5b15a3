-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, any)", "txn": 1, "loose": true, "fresh": {"1c96cb83-0f87-4311-95df-63f00aeb6a33": {}, "5b291c59-e16d-422d-89a8-56db1dd59c36": {}}}
INSERT INTO things (id, name) VALUES ($1, $2)
--? ["1c96cb83-0f87-4311-95df-63f00aeb6a33", "5b291c59-e16d-422d-89a8-56db1dd59c36"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(any, uuid)", "txn": 1, "loose": true, "fresh": {"5b291c59-e16d-422d-89a8-56db1dd59c36": {}}}
UPDATE things SET name = $1 WHERE id = $2
--? ["thread 6", "5b291c59-e16d-422d-89a8-56db1dd59c36"]
--> {"done": "UPDATE 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "context": "(uuid)", "txn": 1, "loose": true, "fresh": {"5b291c59-e16d-422d-89a8-56db1dd59c36": {}}}
SELECT a.name, a.at, b.id FROM things a JOIN things b ON b.name = a.id::text WHERE a.id = $1
--? ["5b291c59-e16d-422d-89a8-56db1dd59c36"]
--> {"columns": ["name", "at", "id"], "types": ["text", "timestamptz", "uuid"]}
--> ["thread 6", "2026-12-24 19:22:12.921905+00", "1c96cb83-0f87-4311-95df-63f00aeb6a33"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 1, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, any)", "txn": 2, "loose": true, "fresh": {"1eeb7131-fdc4-4191-bcc9-334a88bd091f": {}, "eaba1fa3-a3ac-460b-b264-0d54f44bfda5": {}}}
INSERT INTO things (id, name) VALUES ($1, $2)
--? ["1eeb7131-fdc4-4191-bcc9-334a88bd091f", "eaba1fa3-a3ac-460b-b264-0d54f44bfda5"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(any, uuid)", "txn": 2, "loose": true, "fresh": {"eaba1fa3-a3ac-460b-b264-0d54f44bfda5": {}}}
UPDATE things SET name = $1 WHERE id = $2
--? ["thread 2", "eaba1fa3-a3ac-460b-b264-0d54f44bfda5"]
--> {"done": "UPDATE 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "context": "(uuid)", "txn": 2, "loose": true, "fresh": {"eaba1fa3-a3ac-460b-b264-0d54f44bfda5": {}}}
SELECT a.name, a.at, b.id FROM things a JOIN things b ON b.name = a.id::text WHERE a.id = $1
--? ["eaba1fa3-a3ac-460b-b264-0d54f44bfda5"]
--> {"columns": ["name", "at", "id"], "types": ["text", "timestamptz", "uuid"]}
--> ["thread 2", "2026-12-24 19:22:12.905229+00", "1eeb7131-fdc4-4191-bcc9-334a88bd091f"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 2, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, any)", "txn": 3, "loose": true, "fresh": {"420f6222-08bf-4d54-ae0a-29495b6c4059": {}, "a1728e0b-0639-4a8d-839d-9c9a54eb9d8f": {}}}
INSERT INTO things (id, name) VALUES ($1, $2)
--? ["420f6222-08bf-4d54-ae0a-29495b6c4059", "a1728e0b-0639-4a8d-839d-9c9a54eb9d8f"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(any, uuid)", "txn": 3, "loose": true, "fresh": {"a1728e0b-0639-4a8d-839d-9c9a54eb9d8f": {}}}
UPDATE things SET name = $1 WHERE id = $2
--? ["thread 4", "a1728e0b-0639-4a8d-839d-9c9a54eb9d8f"]
--> {"done": "UPDATE 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "context": "(uuid)", "txn": 3, "loose": true, "fresh": {"a1728e0b-0639-4a8d-839d-9c9a54eb9d8f": {}}}
SELECT a.name, a.at, b.id FROM things a JOIN things b ON b.name = a.id::text WHERE a.id = $1
--? ["a1728e0b-0639-4a8d-839d-9c9a54eb9d8f"]
--> {"columns": ["name", "at", "id"], "types": ["text", "timestamptz", "uuid"]}
--> ["thread 4", "2026-12-24 19:22:12.910512+00", "420f6222-08bf-4d54-ae0a-29495b6c4059"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 3, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, any)", "txn": 4, "loose": true, "fresh": {"44f38cf8-310d-4986-a8b2-d659cf0c43e6": {}, "ad06b5cf-764c-452c-bb41-3252747c3e83": {}}}
INSERT INTO things (id, name) VALUES ($1, $2)
--? ["44f38cf8-310d-4986-a8b2-d659cf0c43e6", "ad06b5cf-764c-452c-bb41-3252747c3e83"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(any, uuid)", "txn": 4, "loose": true, "fresh": {"ad06b5cf-764c-452c-bb41-3252747c3e83": {}}}
UPDATE things SET name = $1 WHERE id = $2
--? ["thread 0", "ad06b5cf-764c-452c-bb41-3252747c3e83"]
--> {"done": "UPDATE 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "context": "(uuid)", "txn": 4, "loose": true, "fresh": {"ad06b5cf-764c-452c-bb41-3252747c3e83": {}}}
SELECT a.name, a.at, b.id FROM things a JOIN things b ON b.name = a.id::text WHERE a.id = $1
--? ["ad06b5cf-764c-452c-bb41-3252747c3e83"]
--> {"columns": ["name", "at", "id"], "types": ["text", "timestamptz", "uuid"]}
--> ["thread 0", "2026-12-24 19:22:12.901+00", "44f38cf8-310d-4986-a8b2-d659cf0c43e6"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 4, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, any)", "txn": 5, "loose": true, "fresh": {"6f864fc4-9a08-47ec-adf3-e7e7d44e8c46": {}, "90d8578c-63dd-4391-804e-9641c8c1cbf5": {}}}
INSERT INTO things (id, name) VALUES ($1, $2)
--? ["6f864fc4-9a08-47ec-adf3-e7e7d44e8c46", "90d8578c-63dd-4391-804e-9641c8c1cbf5"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(any, uuid)", "txn": 5, "loose": true, "fresh": {"90d8578c-63dd-4391-804e-9641c8c1cbf5": {}}}
UPDATE things SET name = $1 WHERE id = $2
--? ["thread 7", "90d8578c-63dd-4391-804e-9641c8c1cbf5"]
--> {"done": "UPDATE 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "context": "(uuid)", "txn": 5, "loose": true, "fresh": {"90d8578c-63dd-4391-804e-9641c8c1cbf5": {}}}
SELECT a.name, a.at, b.id FROM things a JOIN things b ON b.name = a.id::text WHERE a.id = $1
--? ["90d8578c-63dd-4391-804e-9641c8c1cbf5"]
--> {"columns": ["name", "at", "id"], "types": ["text", "timestamptz", "uuid"]}
--> ["thread 7", "2026-12-24 19:22:12.923432+00", "6f864fc4-9a08-47ec-adf3-e7e7d44e8c46"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 5, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, any)", "txn": 6, "loose": true, "fresh": {"90ef79d3-924b-4812-b2a1-e3fbf833f961": {}, "751e90eb-e8e0-47b9-8ab3-70facfc4bc6b": {}}}
INSERT INTO things (id, name) VALUES ($1, $2)
--? ["90ef79d3-924b-4812-b2a1-e3fbf833f961", "751e90eb-e8e0-47b9-8ab3-70facfc4bc6b"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(any, uuid)", "txn": 6, "loose": true, "fresh": {"751e90eb-e8e0-47b9-8ab3-70facfc4bc6b": {}}}
UPDATE things SET name = $1 WHERE id = $2
--? ["thread 3", "751e90eb-e8e0-47b9-8ab3-70facfc4bc6b"]
--> {"done": "UPDATE 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "context": "(uuid)", "txn": 6, "loose": true, "fresh": {"751e90eb-e8e0-47b9-8ab3-70facfc4bc6b": {}}}
SELECT a.name, a.at, b.id FROM things a JOIN things b ON b.name = a.id::text WHERE a.id = $1
--? ["751e90eb-e8e0-47b9-8ab3-70facfc4bc6b"]
--> {"columns": ["name", "at", "id"], "types": ["text", "timestamptz", "uuid"]}
--> ["thread 3", "2026-12-24 19:22:12.90835+00", "90ef79d3-924b-4812-b2a1-e3fbf833f961"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 6, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, any)", "txn": 7, "loose": true, "fresh": {"afb3c30c-68ba-4732-84b7-50b191b6fefd": {}, "47dce19f-3d4e-44cf-bfbf-4f1bd2c1478b": {}}}
INSERT INTO things (id, name) VALUES ($1, $2)
--? ["afb3c30c-68ba-4732-84b7-50b191b6fefd", "47dce19f-3d4e-44cf-bfbf-4f1bd2c1478b"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(any, uuid)", "txn": 7, "loose": true, "fresh": {"47dce19f-3d4e-44cf-bfbf-4f1bd2c1478b": {}}}
UPDATE things SET name = $1 WHERE id = $2
--? ["thread 1", "47dce19f-3d4e-44cf-bfbf-4f1bd2c1478b"]
--> {"done": "UPDATE 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "context": "(uuid)", "txn": 7, "loose": true, "fresh": {"47dce19f-3d4e-44cf-bfbf-4f1bd2c1478b": {}}}
SELECT a.name, a.at, b.id FROM things a JOIN things b ON b.name = a.id::text WHERE a.id = $1
--? ["47dce19f-3d4e-44cf-bfbf-4f1bd2c1478b"]
--> {"columns": ["name", "at", "id"], "types": ["text", "timestamptz", "uuid"]}
--> ["thread 1", "2026-12-24 19:22:12.903107+00", "afb3c30c-68ba-4732-84b7-50b191b6fefd"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 7, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, any)", "txn": 8, "loose": true, "fresh": {"f4eba16b-c441-4f22-a662-80a8b0d3ee07": {}, "7570e9cb-87f0-4e26-8056-fb78bfa8be54": {}}}
INSERT INTO things (id, name) VALUES ($1, $2)
--? ["f4eba16b-c441-4f22-a662-80a8b0d3ee07", "7570e9cb-87f0-4e26-8056-fb78bfa8be54"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(any, uuid)", "txn": 8, "loose": true, "fresh": {"7570e9cb-87f0-4e26-8056-fb78bfa8be54": {}}}
UPDATE things SET name = $1 WHERE id = $2
--? ["thread 5", "7570e9cb-87f0-4e26-8056-fb78bfa8be54"]
--> {"done": "UPDATE 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "read", "context": "(uuid)", "txn": 8, "loose": true, "fresh": {"7570e9cb-87f0-4e26-8056-fb78bfa8be54": {}}}
SELECT a.name, a.at, b.id FROM things a JOIN things b ON b.name = a.id::text WHERE a.id = $1
--? ["7570e9cb-87f0-4e26-8056-fb78bfa8be54"]
--> {"columns": ["name", "at", "id"], "types": ["text", "timestamptz", "uuid"]}
--> ["thread 5", "2026-12-24 19:22:12.914248+00", "f4eba16b-c441-4f22-a662-80a8b0d3ee07"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 8, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, timestamptz)", "txn": 9, "loose": true, "fresh": {"47dce19f-3d4e-44cf-bfbf-4f1bd2c1478b": {}, "2026-12-24T19:22:12.903107+00:00": {"offsets": [0], "between": [-0.12, 0.05]}}}
INSERT INTO things (id, at) VALUES ($1, $2)
--? ["47dce19f-3d4e-44cf-bfbf-4f1bd2c1478b", "2026-12-24T19:22:12.903107+00:00"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 9, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, timestamptz)", "txn": 10, "loose": true, "fresh": {"5b291c59-e16d-422d-89a8-56db1dd59c36": {}, "2026-12-24T19:22:12.921905+00:00": {"offsets": [0], "between": [-0.1, 0.07]}}}
INSERT INTO things (id, at) VALUES ($1, $2)
--? ["5b291c59-e16d-422d-89a8-56db1dd59c36", "2026-12-24T19:22:12.921905+00:00"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 10, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, timestamptz)", "txn": 11, "loose": true, "fresh": {"751e90eb-e8e0-47b9-8ab3-70facfc4bc6b": {}, "2026-12-24T19:22:12.908350+00:00": {"offsets": [0], "between": [-0.12, 0.06]}}}
INSERT INTO things (id, at) VALUES ($1, $2)
--? ["751e90eb-e8e0-47b9-8ab3-70facfc4bc6b", "2026-12-24T19:22:12.908350+00:00"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 11, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, timestamptz)", "txn": 12, "loose": true, "fresh": {"7570e9cb-87f0-4e26-8056-fb78bfa8be54": {}, "2026-12-24T19:22:12.914248+00:00": {"offsets": [0], "between": [-0.11, 0.07]}}}
INSERT INTO things (id, at) VALUES ($1, $2)
--? ["7570e9cb-87f0-4e26-8056-fb78bfa8be54", "2026-12-24T19:22:12.914248+00:00"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 12, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, timestamptz)", "txn": 13, "loose": true, "fresh": {"90d8578c-63dd-4391-804e-9641c8c1cbf5": {}, "2026-12-24T19:22:12.923432+00:00": {"offsets": [0], "between": [-0.1, 0.07]}}}
INSERT INTO things (id, at) VALUES ($1, $2)
--? ["90d8578c-63dd-4391-804e-9641c8c1cbf5", "2026-12-24T19:22:12.923432+00:00"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 13, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, timestamptz)", "txn": 14, "loose": true, "fresh": {"a1728e0b-0639-4a8d-839d-9c9a54eb9d8f": {}, "2026-12-24T19:22:12.910512+00:00": {"offsets": [0], "between": [-0.12, 0.06]}}}
INSERT INTO things (id, at) VALUES ($1, $2)
--? ["a1728e0b-0639-4a8d-839d-9c9a54eb9d8f", "2026-12-24T19:22:12.910512+00:00"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 14, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, timestamptz)", "txn": 15, "loose": true, "fresh": {"ad06b5cf-764c-452c-bb41-3252747c3e83": {}, "2026-12-24T19:22:12.901000+00:00": {"offsets": [0], "between": [-0.13, 0.05]}}}
INSERT INTO things (id, at) VALUES ($1, $2)
--? ["ad06b5cf-764c-452c-bb41-3252747c3e83", "2026-12-24T19:22:12.901000+00:00"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 15, "loose": true}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "write", "context": "(uuid, timestamptz)", "txn": 16, "loose": true, "fresh": {"eaba1fa3-a3ac-460b-b264-0d54f44bfda5": {}, "2026-12-24T19:22:12.905229+00:00": {"offsets": [0], "between": [-0.12, 0.06]}}}
INSERT INTO things (id, at) VALUES ($1, $2)
--? ["eaba1fa3-a3ac-460b-b264-0d54f44bfda5", "2026-12-24T19:22:12.905229+00:00"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "commit", "txn": 16, "loose": true}
COMMIT
--> {"done": "COMMIT"}

-- end of cassette
