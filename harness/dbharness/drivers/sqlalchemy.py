"""Mark the statement that SQLAlchemy's `pool_pre_ping` sends to Postgres.

Only a connection that comes from the pool is pinged, so a cassette may not hold the ping. The mark lets the
proxy tell the ping from a test's own `SELECT 1`, and answer it.
"""

from __future__ import annotations

from types import ModuleType

from dbharness.patching import Patches
from dbharness.sql.postgres.statements import PING


def hook(postgresql: ModuleType, patches: Patches) -> None:
    """Patch `postgresql`, SQLAlchemy's dialect module, until `patches` is undone."""
    patches.set(postgresql.base.PGDialect, "_dialect_specific_select_one", PING)
