-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/library", "effect": "chatter"}
SELECT VERSION()
--> {"columns": ["VERSION()"], "types": [["varchar", 104, 45, 1, 39]]}
--> ["10.11.19-MariaDB-0+deb12u1"]
--> {"end": 0, "status": 0}

-- end of cassette
