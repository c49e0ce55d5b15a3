-- dbharness cassette, format 2
-- baseline: {"databases": {"mysql/shop": {"migrations": "361068d012645dd8"}}, "entries": "714e0688b283fa41"}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "write", "txn": 1, "first": true}
UPDATE products SET stock = stock - 2 WHERE sku = 'MUG-1' AND stock >= 2
--> {"ok": 1, "info": "Rows matched: 1  Changed: 1  Warnings: 0", "status": 1}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "commit", "txn": 1}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "write", "txn": 1, "first": true}
UPDATE products SET stock = stock - 1 WHERE sku = 'MUG-1' AND stock >= 1
--> {"ok": 1, "info": "Rows matched: 1  Changed: 1  Warnings: 0", "status": 1}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "write", "txn": 1}
UPDATE products SET stock = stock - 3 WHERE sku = 'TEA-2' AND stock >= 3
--> {"ok": 0, "info": "Rows matched: 0  Changed: 0  Warnings: 0", "status": 1}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "read", "txn": 1, "first": true}
SELECT sku, stock FROM products ORDER BY sku
--> {"columns": ["sku", "stock"], "types": [["varchar", 128, 255, 20485, 0, "{{database shop}}", "products", "products", "sku"], ["long", 11, 63, 4097, 0, "{{database shop}}", "products", "products", "stock"]]}
--> ["MUG-1", "3"]
--> ["TEA-1", "10"]
--> ["TEA-2", "2"]
--> {"end": 0, "status": 1}

-- end of cassette
