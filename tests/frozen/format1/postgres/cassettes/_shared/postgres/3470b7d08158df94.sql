-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "op": "describe"}

                    SELECT
                        current_setting('jit') AS cur,
                        set_config('jit', 'off', false) AS new
                    
--> {"parameters": []}
--> {"columns": ["cur", "new"], "types": ["text", "text"]}

-- end of cassette
