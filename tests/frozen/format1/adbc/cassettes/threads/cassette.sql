-- dbharness cassette, format 1
-- results: results-4c6c41464e6f.arrow

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [100, "item 100"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 2, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [101, "item 101"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 2, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 3, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [102, "item 102"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 3, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 4, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [103, "item 103"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 4, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 5, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [104, "item 104"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 5, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 6, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [105, "item 105"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 6, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 7, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [106, "item 106"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 7, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 8, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [107, "item 107"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 8, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 9, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [108, "item 108"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 9, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 10, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [109, "item 109"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 10, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 11, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [110, "item 110"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 11, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 12, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [111, "item 111"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 12, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 13, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [112, "item 112"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 13, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 14, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [113, "item 113"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 14, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 15, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [114, "item 114"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 15, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 16, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [115, "item 115"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 16, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 17, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [116, "item 116"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 17, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 18, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [117, "item 117"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 18, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 19, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [118, "item 118"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 19, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 20, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
INSERT INTO items VALUES ($1, $2, 1)
--? [119, "item 119"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 20, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 21, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [100]
--| name
--| item 100

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 21, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 22, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [101]
--| name
--| item 101

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 22, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 23, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [102]
--| name
--| item 102

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 23, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 24, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [103]
--| name
--| item 103

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 24, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 25, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [104]
--| name
--| item 104

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 25, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 26, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [105]
--| name
--| item 105

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 26, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 27, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [106]
--| name
--| item 106

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 27, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 28, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [107]
--| name
--| item 107

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 28, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 29, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [108]
--| name
--| item 108

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 29, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 30, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [109]
--| name
--| item 109

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 30, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 31, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [110]
--| name
--| item 110

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 31, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 32, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [111]
--| name
--| item 111

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 32, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 33, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [112]
--| name
--| item 112

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 33, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 34, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [113]
--| name
--| item 113

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 34, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 35, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [114]
--| name
--| item 114

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 35, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 36, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [115]
--| name
--| item 115

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 36, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 37, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [116]
--| name
--| item 116

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 37, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 38, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [117]
--| name
--| item 117

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 38, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 39, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [118]
--| name
--| item 118

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 39, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 40, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 376}
SELECT name FROM items WHERE id = $1
--? [119]
--| name
--| item 119

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 40, "loose": true, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 41, "owner": "check_orders.py::test_twenty_threads[0]", "arrow": 360}
SELECT count(*) FROM items
--| count
--| 23

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 41, "owner": "check_orders.py::test_twenty_threads[0]"}
COMMIT

-- end of cassette
