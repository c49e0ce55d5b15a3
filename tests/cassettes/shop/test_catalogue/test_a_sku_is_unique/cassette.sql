-- dbharness cassette, format 2
-- baseline: {"databases": {"mysql/shop": {"migrations": "361068d012645dd8"}}, "entries": "ec258a7e72bce96f"}

--@ {"via": "mysql", "db": "mysql/shop", "effect": "write", "txn": 1, "first": true}
INSERT INTO products (sku, name, price, stock) VALUES ('TEA-1', 'Another tea', 1, 1)
--> {"error": 1062, "state": "23000", "message": "Duplicate entry 'TEA-1' for key 'products.sku'", "status": 1}

-- end of cassette
