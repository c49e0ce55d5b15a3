-- dbharness cassette, format 1
-- results: results-09dfc3de94ee.arrow

--@ {"via": "adbc_driver_duckdb.dbapi", "db": "adbc/duckdb", "effect": "write", "txn": 1, "owner": "check_switching.py::test_a_named_cassette", "arrow": 296}
select x::int Answer from (values ('42')) t(x) where x != '' -- why
--| Answer
--| 42

-- end of cassette
