"""Let a pooled ADBC connection see the Postgres types that were made after its pool.

The driver reads the database's types once, when the pool's source connects, and every clone shares that list.
It returns the values of a later type as raw bytes. So each checkout asks the server for its newest type, and
the connection is opened again if that type may be new to it. The query is not recorded, and replay skips it.
"""

from __future__ import annotations

import contextlib
from typing import Any

from dbharness.adbc.session import AdbcSession

# Tables' row types and arrays are left out, or each CREATE TABLE would end a session.
_NEWEST_TYPE = """
    SELECT coalesce(max(t.oid), 0)::int8 FROM pg_catalog.pg_type t
    WHERE t.oid >= 16384 AND (t.typcategory <> 'A' OR t.typtype = 'd')
    AND (t.typrelid = 0 OR (SELECT relkind FROM pg_catalog.pg_class WHERE oid = t.typrelid) = 'c')
"""
_KEY = "dbharness_newest_type"


def reopen_if_types_are_new(session: AdbcSession, info: dict[str, Any]) -> None:
    """Reopen `session` if the database has a newer type than `info`, the pool's notes about it, holds."""

    def check(real: Any) -> bool:
        newest = _newest_type(real)
        if newest > info.get(_KEY, 0):
            session.reopen()
        if newest:
            info[_KEY] = newest
        return True

    session.probe(check)


def _newest_type(real: Any) -> int:
    """Return the OID of the newest type that a user made, or 0 if the server names none."""
    try:
        with real.cursor() as cursor:
            cursor.execute(_NEWEST_TYPE)
            return int(cursor.fetchall()[0][0])
    except (real.Error, OSError):
        return 0  # If the connection is dead, its next statement opens a new one.
    finally:
        with contextlib.suppress(real.Error):
            real.rollback()
