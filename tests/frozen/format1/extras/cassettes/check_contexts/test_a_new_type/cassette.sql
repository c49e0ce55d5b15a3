-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "write"}
CREATE TYPE colour AS ENUM ('red')
--> {"done": "CREATE TYPE"}

-- end of cassette
