-- dbharness cassette, format 2
-- results: results-5b354772c824.arrow
-- baseline: {"databases": {"mysql/shop": {"migrations": "361068d012645dd8"}, "postgres/shop": {"migrations": "414250432569e5b2"}}, "entries": "9ff6687dc88afa4c"}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1, "first": true}
HINCRBY cart:1 TEA-1 2
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1}
EXPIRE cart:1 604800
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "commit", "context": "RESP3", "txn": 1}
EXEC
--> {"value": [2, 1]}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1, "first": true}
HINCRBY cart:1 MUG-1 1
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3", "txn": 1}
EXPIRE cart:1 604800
--> {"value": {"status": "QUEUED"}}

--@ {"via": "redis", "db": "redis/0", "effect": "commit", "context": "RESP3", "txn": 1}
EXEC
--> {"value": [1, 1]}

--@ {"via": "redis", "db": "redis/0", "effect": "read", "context": "RESP3"}
HGETALL cart:1
--> {"columns": ["TEA-1", "MUG-1"], "as": "map"}
--> ["2", "1"]

--@ {"via": "mysql", "db": "mysql/shop", "effect": "read", "txn": 1, "first": true}
SELECT sku, name, price, stock FROM products WHERE sku = 'MUG-1'
--> {"columns": ["sku", "name", "price", "stock"], "types": [["varchar", 128, 255, 20485, 0, "{{database shop}}", "products", "products", "sku"], ["varchar", 400, 255, 4097, 0, "{{database shop}}", "products", "products", "name"], ["decimal", 10, 63, 4097, 2, "{{database shop}}", "products", "products", "price"], ["long", 11, 63, 4097, 0, "{{database shop}}", "products", "products", "stock"]]}
--> ["MUG-1", "Stoneware mug", "12.00", "5"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "read", "txn": 1, "first": true}
SELECT sku, name, price, stock FROM products WHERE sku = 'TEA-1'
--> {"columns": ["sku", "name", "price", "stock"], "types": [["varchar", 128, 255, 20485, 0, "{{database shop}}", "products", "products", "sku"], ["varchar", 400, 255, 4097, 0, "{{database shop}}", "products", "products", "name"], ["decimal", 10, 63, 4097, 2, "{{database shop}}", "products", "products", "price"], ["long", 11, 63, 4097, 0, "{{database shop}}", "products", "products", "stock"]]}
--> ["TEA-1", "Green tea", "4.50", "10"]
--> {"end": 0, "status": 1}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "write", "txn": 1, "first": true}
UPDATE products SET stock = stock - 1 WHERE sku = 'MUG-1' AND stock >= 1
--> {"ok": 1, "info": "Rows matched: 1  Changed: 1  Warnings: 0", "status": 1}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "write", "txn": 1}
UPDATE products SET stock = stock - 2 WHERE sku = 'TEA-1' AND stock >= 2
--> {"ok": 1, "info": "Rows matched: 1  Changed: 1  Warnings: 0", "status": 1}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "commit", "txn": 1}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "txn": 1, "first": true, "arrow": 360}
INSERT INTO orders (customer_id) VALUES ($1) RETURNING id
--? [1]
--| id
--| 1

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "write", "op": "executemany", "txn": 1}
INSERT INTO order_lines (order_id, sku, quantity, cents) VALUES ($1, $2, $3, $4)
--? [[1, "MUG-1", 1, 1200], [1, "TEA-1", 2, 450]]
--> {"rowcount": 2}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "commit", "txn": 1}
COMMIT

--@ {"via": "redis", "db": "redis/0", "effect": "write", "context": "RESP3"}
DEL cart:1
--> {"value": 1}

--@ {"via": "adbc_driver_postgresql.dbapi", "db": "postgres/shop", "effect": "read", "txn": 1, "first": true, "arrow": 544}
SELECT state, sum(quantity * cents)::bigint AS total
FROM orders JOIN order_lines ON order_id = orders.id
WHERE orders.id = $1 GROUP BY state
--? [1]
--| state | total
--| paid | 2100

--@ {"via": "mysql", "db": "mysql/shop", "effect": "read", "txn": 1, "first": true}
SELECT sku, name, price, stock FROM products WHERE sku = 'TEA-1'
--> {"columns": ["sku", "name", "price", "stock"], "types": [["varchar", 128, 255, 20485, 0, "{{database shop}}", "products", "products", "sku"], ["varchar", 400, 255, 4097, 0, "{{database shop}}", "products", "products", "name"], ["decimal", 10, 63, 4097, 2, "{{database shop}}", "products", "products", "price"], ["long", 11, 63, 4097, 0, "{{database shop}}", "products", "products", "stock"]]}
--> ["TEA-1", "Green tea", "4.50", "8"]
--> {"end": 0, "status": 1}

--@ {"via": "redis", "db": "redis/0", "effect": "read", "context": "RESP3"}
HGETALL cart:1
--> {"value": {"map": []}}

-- end of cassette
