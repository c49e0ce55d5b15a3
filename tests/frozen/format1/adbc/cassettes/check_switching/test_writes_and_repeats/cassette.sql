-- dbharness cassette, format 1
-- results: results-417ec395eeda.arrow

--@ {"via": "adbc_driver_sqlite.dbapi", "db": "adbc/sqlite", "effect": "write", "op": "executescript", "txn": 1}
CREATE TABLE t (n integer)

--@ {"via": "adbc_driver_sqlite.dbapi", "db": "adbc/sqlite", "effect": "write", "op": "executemany", "txn": 1}
INSERT INTO t VALUES (?)
--? [[1], [2]]
--> {"rowcount": 2}

--@ {"via": "adbc_driver_sqlite.dbapi", "db": "adbc/sqlite", "effect": "commit", "txn": 1}
COMMIT

--@ {"via": "adbc_driver_sqlite.dbapi", "db": "adbc/sqlite", "effect": "read", "txn": 2, "arrow": 296}
SELECT count(*) FROM t
--| count(*)
--| 2

--@ {"via": "adbc_driver_sqlite.dbapi", "db": "adbc/sqlite", "effect": "write", "op": "executemany", "txn": 2}
INSERT INTO t VALUES (?)
--? [[1], [2]]
--> {"rowcount": 2}

--@ {"via": "adbc_driver_sqlite.dbapi", "db": "adbc/sqlite", "effect": "commit", "txn": 2}
COMMIT

--@ {"via": "adbc_driver_sqlite.dbapi", "db": "adbc/sqlite", "effect": "read", "txn": 3, "arrow": 296}
SELECT count(*) FROM t
--| count(*)
--| 4

-- end of cassette
