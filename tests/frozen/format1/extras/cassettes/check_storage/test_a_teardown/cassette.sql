-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "write"}
INSERT INTO notes (body) VALUES ('brief')
--> {"done": "INSERT 0 1"}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "write", "teardown": true}
DELETE FROM notes WHERE body = 'brief'
--> {"done": "DELETE 1"}

-- end of cassette
