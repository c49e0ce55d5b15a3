-- dbharness cassette, format 1
-- results: results-99cb1296f42c.arrow

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/secrets", "effect": "write", "op": "executemany", "txn": 1, "secrets": ["1"]}
INSERT INTO accounts (name, token) VALUES ($1, $2)
--? [["a", "REDACTED"]]
--> {"rowcount": 1}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/secrets", "effect": "write", "op": "ingest", "txn": 1, "secrets": ["2"]}
adbc_ingest
--? {"table": "accounts", "mode": "append", "schema": ["name: string", "token: string"], "rows": [{"name": "b", "token": "REDACTED"}]}
--> {"value": 1}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/secrets", "effect": "read", "txn": 1, "arrow": 1280}
SELECT token, ARRAY[token], email, repeat('.', 50) || token FROM accounts, people
--| token | array | email | ?column?
--| REDACTED_1_ | ['REDACTED_1_'] | REDACTED | ..................................................REDACTED_1
--| REDACTED_2_ | ['REDACTED_2_'] | REDACTED | ..................................................REDACTED_2

-- end of cassette
