-- dbharness cassette, format 1

--@ {"via": "mysql", "db": "mysql/", "effect": "chatter", "op": "connect"}
greeting
--> {"version": "5.5.5-10.11.19-MariaDB-0+deb12u1", "collation": 45, "status": 2, "plugin": "mysql_native_password"}

-- end of cassette
