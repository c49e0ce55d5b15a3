"""SQLAlchemy's `pool_pre_ping` on Postgres.

Only a warm connection is pinged, so no cassette can be counted on to hold the ping. It is marked, for the
endpoint to tell it from a test's own `SELECT 1` and answer it.
"""

from __future__ import annotations

from types import ModuleType

from dbharness.patching import Patches
from dbharness.sql.postgres.statements import PING


def hook(postgresql: ModuleType, patches: Patches) -> None:
    patches.set(postgresql.base.PGDialect, "_dialect_specific_select_one", PING)
