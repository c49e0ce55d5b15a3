CREATE TABLE accounts (name text, token text UNIQUE, api_key text);
CREATE TABLE vaults (token text);
CREATE TABLE notes (body text);
CREATE TABLE people (email text, pin integer);
INSERT INTO people VALUES ('ann@seeded.example', 73519846);
