-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "context": "(int2)", "owner": "check_storage.py::test_a_named_cassette[1]"}
SELECT $1 + 1
--? [1]
--> {"columns": ["?column?"], "types": ["int4"]}
--> ["2"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "context": "(int2)", "owner": "check_storage.py::test_a_named_cassette[2]"}
SELECT $1 + 1
--? [2]
--> {"columns": ["?column?"], "types": ["int4"]}
--> ["3"]
--> {"done": "SELECT 1"}

-- end of cassette
