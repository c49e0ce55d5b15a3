-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter"}
SET TIME ZONE 'Asia/Dubai'
--> {"done": "SET"}
--> {"setting": "TimeZone", "value": "Asia/Dubai"}

-- end of cassette
