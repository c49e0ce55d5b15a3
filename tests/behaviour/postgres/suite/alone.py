"""Run pytest once for each test that is named, in forks of this process, which has imported the drivers."""

import importlib
import os
import sys

import pytest

for module in ("asyncpg", "psycopg", "psycopg2", "sqlalchemy.orm", "sqlalchemy.dialects.postgresql"):
    importlib.import_module(module)

failed = 0
for test in sys.argv[1:]:
    if (child := os.fork()) == 0:
        sys.exit(pytest.main(["-pdbharness", "-pno:cacheprovider", "-q", "--db-servers=none", test]))
    failed += os.waitpid(child, 0)[1] != 0
sys.exit(failed)
