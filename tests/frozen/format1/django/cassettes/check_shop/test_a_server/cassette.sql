-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/test_shop", "effect": "write", "loose": true}
INSERT INTO "shop_product" ("name") VALUES ('jam') RETURNING "shop_product"."id"
--> {"columns": ["id"], "types": ["int4"]}
--> ["2"]
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/test_shop", "effect": "read", "loose": true}
SELECT COUNT(*) AS "__count" FROM "shop_product"
--> {"columns": ["__count"], "types": ["int8"]}
--> ["2"]
--> {"done": "SELECT 1"}

-- end of cassette
