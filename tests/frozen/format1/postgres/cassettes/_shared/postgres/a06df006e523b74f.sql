-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "context": "binary"}

                SELECT
                    set_config('jit', $1, false)
                
--? ["on"]
--> {"columns": ["set_config"], "types": ["text"], "binary": [1]}
--> ["on"]
--> {"done": "SELECT 1"}

-- end of cassette
