"""Log what each reset did, at the level DEBUG, to the logger `dbharness.reset`.

A line holds only names and counts. Values, Redis keys, statements and the text of a driver's error are left
out, because they may hold passwords. While the logger is off, a call only checks its level.
"""

from __future__ import annotations

import logging
from collections.abc import Set as AbstractSet

_logger = logging.getLogger("dbharness.reset")


class ResetLog:
    """Writes the lines about one database, each of which starts with its family and its name."""

    def __init__(self, family: str, database: str) -> None:
        self._prefix = f"{family} {database}"

    def debug(self, message: str, *values: object) -> None:
        """Log `message % values`. A value that is a set is written as its sorted members."""
        if _logger.isEnabledFor(logging.DEBUG):
            _logger.debug("%s: " + message, self._prefix, *map(_readable, values), stacklevel=2)


def _readable(value: object) -> object:
    if isinstance(value, AbstractSet):
        return ", ".join(sorted(map(str, value)))
    return value
