-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/extras", "effect": "write"}
CREATE ROLE frozen_reader LOGIN PASSWORD 'REDACTED_x1_'
--> {"done": "CREATE ROLE"}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "read", "context": "as frozen_reader", "txn": 1}
SELECT current_user::text, 1
--> {"columns": ["current_user", "?column?"], "types": ["text", "int4"]}
--> ["frozen_reader", "1"]
--> {"done": "SELECT 1"}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "commit", "context": "as frozen_reader", "txn": 1}
COMMIT
--> {"done": "COMMIT"}

--@ {"via": "postgres", "db": "postgres/extras", "effect": "write"}
DROP ROLE frozen_reader
--> {"done": "DROP ROLE"}

-- end of cassette
