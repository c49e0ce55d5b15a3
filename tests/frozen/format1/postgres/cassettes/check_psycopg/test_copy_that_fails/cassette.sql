-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
COPY ledger FROM STDIN
--> {"copy in": 2, "binary": false}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "op": "copy data"}
COPY ledger FROM STDIN
--? "1\tmuch\n"
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "22P02", "message": "invalid input syntax for type integer: \"much\"", "where": "COPY ledger, line 1, column amount: \"much\"", "file": "numutils.c", "line": "232", "routine": "pg_strtoint32"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
COPY ledger FROM STDIN
--> {"copy in": 2, "binary": false}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write", "op": "copy fail"}
COPY ledger FROM STDIN
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "57014", "message": "COPY from stdin failed: error from Python: ZeroDivisionError - integer division or modulo by zero", "where": "COPY ledger, line 1", "file": "copyfromparse.c", "line": "315", "routine": "CopyGetData"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
COPY nowhere FROM STDIN
--> {"error": {"severity": "ERROR", "level": "ERROR", "code": "42P01", "message": "relation \"nowhere\" does not exist", "file": "namespace.c", "line": "433", "routine": "RangeVarGetRelidExtended"}}

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "read"}
SELECT count(*) FROM ledger
--> {"columns": ["count"], "types": ["int8"]}
--> ["0"]
--> {"done": "SELECT 1"}

-- end of cassette
