"""Hold the name of a MySQL database that the tests create themselves, and drop that database at the end.

The name is leased, and no foreign database had it then. So a database of that name which appears after a
test's CREATE DATABASE is ours. It gets the mark before its first use, so that a later run can drop it if this
one is killed.
"""

from __future__ import annotations

from contextlib import suppress

import pymysql

from dbharness.families.mysql import marks
from dbharness.families.mysql.database import drop
from dbharness.families.mysql.marks import Mark
from dbharness.families.mysql.session import MysqlAdminSession


class MysqlReservation:
    """The `Reservation` of `name`, which `session` has leased."""

    def __init__(self, session: MysqlAdminSession, name: str) -> None:
        self.name = name
        self._session = session
        self._created = False

    def expect_creation(self) -> None:
        """Accept a database of this name as ours from now on."""
        self._created = True

    def mark(self) -> None:
        """Mark the database, if the tests have created it."""
        with suppress(pymysql.OperationalError):  # A test's transaction may block it, and `close` needs none.
            if self._is_ours() and marks.read(self._session, self.name) is None:
                marks.put(self._session, self.name, Mark("leased"))

    def close(self) -> None:
        """Drop the database if it is ours, and give up the lease."""
        if self._is_ours():
            drop(self._session, self.name)
        self._session.unlock(self.name)

    def _is_ours(self) -> bool:
        return self._created and self._session.holds(self.name) and marks.exists(self._session, self.name)
