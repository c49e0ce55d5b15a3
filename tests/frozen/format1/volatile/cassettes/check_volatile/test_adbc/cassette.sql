-- dbharness cassette, format 1
-- results: results-4656fa4c392a.arrow

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/volatile", "effect": "write", "txn": 1, "fresh": {"8c988519-7579-41fd-9e25-18fb273ef0c8": {}, "2026-12-24T19:22:12.282149+00:00": {"offsets": [0], "between": [-0.14, 0.06]}}}
INSERT INTO things (id, at) VALUES ($1::uuid, $2)
--? ["8c988519-7579-41fd-9e25-18fb273ef0c8", {"datetime": "2026-12-24T19:22:12.282149+00:00"}]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/volatile", "effect": "write", "txn": 1, "arrow": 1224, "fresh": {"8c988519-7579-41fd-9e25-18fb273ef0c8": {}}}
SELECT id, at, ARRAY[id::text], uuid_send(id) FROM things WHERE id = $1::uuid
--? ["8c988519-7579-41fd-9e25-18fb273ef0c8"]
--| id | at | array | uuid_send
--| 8c988519-7579-41fd-9e25-18fb273ef0c8 | 2026-12-24 19:22:12.282149Z | ['8c988519-7579-41fd-9e25-18fb273ef0c8'] | b"\x8c\x98\x85\x19uyA\xfd\x9e%\x18\xfb'>\xf0\xc8"

-- end of cassette
