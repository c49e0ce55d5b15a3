-- dbharness cassette, format 2
-- baseline: {"databases": {"mysql/shop": {"migrations": "361068d012645dd8"}}, "entries": "17fe4d195d1a634b"}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "read", "txn": 1, "first": true}
SELECT sku, name, price, stock FROM products WHERE INSTR(name, 'tea') ORDER BY sku
--> {"columns": ["sku", "name", "price", "stock"], "types": [["varchar", 128, 255, 20485, 0, "{{database shop}}", "products", "products", "sku"], ["varchar", 400, 255, 4097, 0, "{{database shop}}", "products", "products", "name"], ["decimal", 10, 63, 4097, 2, "{{database shop}}", "products", "products", "price"], ["long", 11, 63, 4097, 0, "{{database shop}}", "products", "products", "stock"]]}
--> ["TEA-1", "Green tea", "4.50", "10"]
--> ["TEA-2", "Black tea", "3.90", "2"]
--> {"end": 0, "status": 1}

-- end of cassette
