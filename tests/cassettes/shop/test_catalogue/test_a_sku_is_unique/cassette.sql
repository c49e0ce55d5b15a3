-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/shop", "effect": "write", "txn": 1}
INSERT INTO products (sku, name, price, stock) VALUES ('TEA-1', 'Another tea', 1, 1)
--> {"error": 1062, "state": "23000", "message": "Duplicate entry 'TEA-1' for key 'sku'", "status": 1}

-- end of cassette
