-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/test_shop", "effect": "write", "txn": 1, "fresh": {"2026-12-24 19:22:15.451342+00:00": {"offsets": [0], "earlier": [0], "between": [-0.06, 0.05]}}}
INSERT INTO "auth_user" ("password", "last_login", "is_superuser", "username", "first_name", "last_name", "email", "is_staff", "is_active", "date_joined") VALUES ('', NULL, false, 'ann', '', '', '', false, true, '2026-12-24 19:22:15.451342+00:00'::timestamptz) RETURNING "auth_user"."id"
--> {"columns": ["id"], "types": ["int4"]}
--> ["1"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/test_shop", "effect": "read", "txn": 1}
SELECT "auth_user"."id", "auth_user"."password", "auth_user"."last_login", "auth_user"."is_superuser", "auth_user"."username", "auth_user"."first_name", "auth_user"."last_name", "auth_user"."email", "auth_user"."is_staff", "auth_user"."is_active", "auth_user"."date_joined" FROM "auth_user" WHERE "auth_user"."username" = 'ann' LIMIT 21
--> {"columns": ["id", "password", "last_login", "is_superuser", "username", "first_name", "last_name", "email", "is_staff", "is_active", "date_joined"], "types": ["int4", "varchar", "timestamptz", "bool", "varchar", "varchar", "varchar", "varchar", "bool", "bool", "timestamptz"], "modifiers": [-1, 132, -1, -1, 154, 154, 154, 258, -1, -1, -1]}
--> ["1", "", null, "f", "ann", "", "", "", "f", "t", "2026-12-24 19:22:15.451342+00"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/test_shop", "effect": "read", "txn": 1, "teardown": true}
SELECT 1
--> {"columns": ["?column?"], "types": ["int4"]}
--> ["1"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/test_shop", "effect": "write", "txn": 1, "teardown": true}
SET CONSTRAINTS ALL IMMEDIATE
--> {"done": "SET CONSTRAINTS"}

--@ {"via": "postgres", "db": "postgres/test_shop", "effect": "write", "txn": 1, "teardown": true}
SET CONSTRAINTS ALL DEFERRED
--> {"done": "SET CONSTRAINTS"}

-- end of cassette
