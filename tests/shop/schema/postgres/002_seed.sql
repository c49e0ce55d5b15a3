INSERT INTO customers (name) VALUES ('Corner Cafe'), ('Station Kiosk');
