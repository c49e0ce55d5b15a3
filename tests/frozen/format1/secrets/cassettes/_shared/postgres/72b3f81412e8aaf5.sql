-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/secrets", "effect": "chatter", "op": "login"}
-- login
--> {"setting": "client_encoding", "value": "UTF8"}
--> {"setting": "DateStyle", "value": "ISO, MDY"}
--> {"setting": "default_transaction_read_only", "value": "off"}
--> {"setting": "in_hot_standby", "value": "off"}
--> {"setting": "integer_datetimes", "value": "on"}
--> {"setting": "IntervalStyle", "value": "postgres"}
--> {"setting": "is_superuser", "value": "on"}
--> {"setting": "server_encoding", "value": "UTF8"}
--> {"setting": "server_version", "value": "15.18 (Debian 15.18-0+deb12u1)"}
--> {"setting": "standard_conforming_strings", "value": "on"}
--> {"setting": "TimeZone", "value": "UTC"}

-- end of cassette
