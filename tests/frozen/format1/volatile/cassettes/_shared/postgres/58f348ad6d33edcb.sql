-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/volatile", "effect": "chatter"}
SET TIME ZONE 'Asia/Kolkata'
--> {"done": "SET"}
--> {"setting": "TimeZone", "value": "Asia/Kolkata"}

-- end of cassette
