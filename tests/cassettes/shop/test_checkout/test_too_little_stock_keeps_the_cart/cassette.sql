-- dbharness cassette, format 2
-- results: results-381e6a96ec9c.arrow
-- baseline: {"databases": {"mysql/shop": {"migrations": "361068d012645dd8"}, "postgres/shop": {"migrations": "414250432569e5b2"}}, "entries": "a51cb3822a46c505"}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1, "first": true}
HINCRBY cart:1 TEA-2 3
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1}
EXPIRE cart:1 604800
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "commit", "context": "RESP3", "txn": 1}
EXEC
--> {"value": [3, 1]}

--@ {"via": "redis", "db": "redis/0", "effect": "read", "context": "RESP3"}
HGETALL cart:1
--> {"columns": ["TEA-2"], "as": "map"}
--> ["3"]

--@ {"via": "mysql", "db": "mysql/shop", "effect": "read", "txn": 1, "first": true}
SELECT sku, name, price, stock FROM products WHERE sku = 'TEA-2'
--> {"columns": ["sku", "name", "price", "stock"], "types": [["varchar", 128, 255, 20485, 0, "{{database shop}}", "products", "products", "sku"], ["varchar", 400, 255, 4097, 0, "{{database shop}}", "products", "products", "name"], ["decimal", 10, 63, 4097, 2, "{{database shop}}", "products", "products", "price"], ["long", 11, 63, 4097, 0, "{{database shop}}", "products", "products", "stock"]]}
--> ["TEA-2", "Black tea", "3.90", "2"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "write", "txn": 1, "first": true}
UPDATE products SET stock = stock - 3 WHERE sku = 'TEA-2' AND stock >= 3
--> {"ok": 0, "info": "Rows matched: 0  Changed: 0  Warnings: 0", "status": 1}

--@ {"via": "redis", "db": "redis/0", "effect": "read", "context": "RESP3"}
HGETALL cart:1
--> {"columns": ["TEA-2"], "as": "map"}
--> ["3"]

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 1, "first": true, "arrow": 312}
SELECT state, sum(quantity * cents)::bigint AS total
FROM orders JOIN order_lines ON order_id = orders.id
WHERE orders.id = $1 GROUP BY state
--? [1]
--| state | total

-- end of cassette
