CREATE TABLE items (id integer PRIMARY KEY, name text, price double precision);
INSERT INTO items VALUES (1, 'bolt', 0.5), (2, 'nut', NULL), (3, 'gear', 12);
CREATE TABLE parts (item integer REFERENCES items DEFERRABLE INITIALLY DEFERRED);
