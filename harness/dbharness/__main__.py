from dbharness.cli import main

raise SystemExit(main())
