CREATE TABLE accounts (name TEXT, token TEXT, api_key TEXT, email CHAR(40) DEFAULT 'bob@seeded.example');
