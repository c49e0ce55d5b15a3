-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "chatter"}
SET TIME ZONE 'Asia/Tokyo'
--> {"done": "SET"}
--> {"setting": "TimeZone", "value": "Asia/Tokyo"}

-- end of cassette
