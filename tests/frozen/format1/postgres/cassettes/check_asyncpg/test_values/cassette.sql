-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "op": "describe"}
SELECT $1::numeric, $2::uuid, $3::timestamptz, $4::bytea, $5::int4range
--> {"parameters": ["numeric", "uuid", "timestamptz", "bytea", 3904]}
--> {"columns": ["numeric", "uuid", "timestamptz", "bytea", "int4range"], "types": ["numeric", "uuid", "timestamptz", "bytea", 3904]}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read", "context": "binary; limit 1"}
SELECT $1::numeric, $2::uuid, $3::timestamptz, $4::bytea, $5::int4range
--? ["10000.10", "00000000-0000-0000-0000-000000000009", "2024-01-01T00:00:00+00:00", {"hex": "00"}, {"hex": "0200000004000000010000000400000005"}]
--> {"columns": ["numeric", "uuid", "timestamptz", "bytea", "int4range"], "types": ["numeric", "uuid", "timestamptz", "bytea", 3904], "binary": [1, 1, 1, 1, 1]}
--> ["10000.10", "00000000-0000-0000-0000-000000000009", "2024-01-01T00:00:00+00:00", {"hex": "00"}, {"hex": "0200000004000000010000000400000005"}]
--> {"suspended": true}

-- end of cassette
