-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/", "effect": "chatter", "op": "connect"}
greeting
--> {"version": "11.8.9-MariaDB-0+deb13u1 from Debian", "collation": 45, "status": 2, "plugin": "mysql_native_password"}

-- end of cassette
