-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter"}
SELECT @@lower_case_table_names
--> {"columns": ["@@lower_case_table_names"], "types": [["longlong", 21, 63, 160, 0]]}
--> ["0"]
--> {"end": 0, "status": 0}

-- end of cassette
