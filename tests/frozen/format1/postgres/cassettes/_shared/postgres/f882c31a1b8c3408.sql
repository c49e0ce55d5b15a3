-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter", "context": "binary"}

                    SELECT
                        current_setting('jit') AS cur,
                        set_config('jit', 'off', false) AS new
                    
--> {"columns": ["cur", "new"], "types": ["text", "text"], "binary": [1, 1]}
--> ["on", "off"]
--> {"done": "SELECT 1"}

-- end of cassette
