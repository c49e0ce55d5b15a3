"""Recognize the statements with which a framework guards and undoes its work inside a transaction."""

from __future__ import annotations

import re

_SAVEPOINT_OR_ROLLBACK = re.compile(r"\s*(?:savepoint|release|rollback|abort)\b[^;]*;?\s*", re.IGNORECASE)


def is_savepoint_or_rollback(sql: str) -> bool:
    """Return whether the statement `sql` sets or releases a savepoint, or rolls back.

    A miss of such a statement fails the test, but the client is told that it succeeded. Otherwise a
    framework would take the connection for broken, and later tests would fail with it.
    """
    return _SAVEPOINT_OR_ROLLBACK.fullmatch(sql) is not None
