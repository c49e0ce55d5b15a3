"""`python -m dbharness` is the same as the `dbharness` command."""

from dbharness.cli import main

raise SystemExit(main())
