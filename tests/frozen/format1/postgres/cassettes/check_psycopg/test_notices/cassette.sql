-- dbharness cassette, format 1

--@ {"via": "postgres", "db": "postgres/kennel", "effect": "write"}
DO $$ BEGIN RAISE NOTICE 'one; two' USING HINT = 'three'; END $$
--> {"notice": {"severity": "NOTICE", "level": "NOTICE", "code": "00000", "message": "one; two", "hint": "three", "where": "PL/pgSQL function inline_code_block line 1 at RAISE", "file": "pl_exec.c", "line": "3891", "routine": "exec_stmt_raise"}}
--> {"done": "DO"}

-- end of cassette
