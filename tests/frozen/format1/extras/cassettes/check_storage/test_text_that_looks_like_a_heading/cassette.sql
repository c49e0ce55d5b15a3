-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "escaped": true}
"SELECT 7\n--@ a comment"
--> {"columns": ["?column?"], "types": ["int4"]}
--> ["7"]
--> {"done": "SELECT 1"}

-- end of cassette
