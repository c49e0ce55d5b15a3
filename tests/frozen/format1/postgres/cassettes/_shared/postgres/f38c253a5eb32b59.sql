-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "op": "describe"}

                SELECT
                    set_config('jit', $1, false)
                
--> {"parameters": ["text"]}
--> {"columns": ["set_config"], "types": ["text"]}

-- end of cassette
