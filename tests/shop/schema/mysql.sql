CREATE TABLE products (
    id INT AUTO_INCREMENT PRIMARY KEY,
    sku VARCHAR(32) NOT NULL UNIQUE,
    name VARCHAR(100) NOT NULL,
    price DECIMAL(8, 2) NOT NULL,
    stock INT NOT NULL
);

INSERT INTO products (sku, name, price, stock) VALUES
    ('TEA-1', 'Green tea', 4.50, 10),
    ('TEA-2', 'Black tea', 3.90, 2),
    ('MUG-1', 'Stoneware mug', 12.00, 5);
