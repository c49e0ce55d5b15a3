-- dbharness cassette, format 2
-- baseline: {"databases": {"mysql/shop": {"migrations": "361068d012645dd8"}}, "entries": "441ac8a023d8062f"}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "write", "txn": 1, "first": true}
INSERT INTO products (sku, name, price, stock) VALUES ('POT-1', 'Teapot', 24.90, 3)
--> {"ok": 1, "insert_id": 4, "status": 1}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "commit", "txn": 1}
COMMIT
--> {"ok": 0, "status": 0}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "read", "txn": 1, "first": true}
SELECT sku, name, price, stock FROM products WHERE sku = 'POT-1'
--> {"columns": ["sku", "name", "price", "stock"], "types": [["varchar", 128, 255, 20485, 0, "{{database shop}}", "products", "products", "sku"], ["varchar", 400, 255, 4097, 0, "{{database shop}}", "products", "products", "name"], ["decimal", 10, 63, 4097, 2, "{{database shop}}", "products", "products", "price"], ["long", 11, 63, 4097, 0, "{{database shop}}", "products", "products", "stock"]]}
--> ["POT-1", "Teapot", "24.90", "3"]
--> {"end": 0, "status": 1}

-- end of cassette
