"""alone.py MODULE,MODULE TEST...: import the modules once, and replay each test in a fork."""

import gc
import importlib
import os
import sys

import pytest

for module in [*sys.argv[1].split(","), "dbharness.plugin.start", "dbharness.proxy.server"]:
    importlib.import_module(module)
gc.freeze()  # Or each fork would go through all of that when pytest collects garbage.

failed = 0
for test in sys.argv[2:]:
    if (child := os.fork()) == 0:
        status = pytest.main(["-pdbharness", "-pno:cacheprovider", "-q", "--db-servers=none", test])
        sys.stdout.flush()
        os._exit(status)
    failed += os.waitpid(child, 0)[1] != 0
sys.exit(failed)
