-- dbharness cassette, format 2

--@ {"via": "mysql", "db": "mysql/shop", "effect": "chatter", "op": "accepted"}
login

-- end of cassette
