"""Make the savepoint in which `db_session` runs behave like a real transaction.

The session's `commit()` only releases a savepoint, so that the test can be rolled back as a whole. Two things
need help. Releasing a savepoint does not check Postgres's deferred constraints, so they are checked here. A
raw `COMMIT`, or DDL on MySQL, destroys the savepoints, so they are created again.
"""

from __future__ import annotations

import re
from typing import Any

from sqlalchemy import Connection, event

from dbharness.sql.matching import tokens

# A commit checks the deferred constraints, and leaves each in the mode that it was declared with.
_CHECK_DEFERRED = """\
DO $$
DECLARE immediate text;
BEGIN
  IF EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE condeferrable) THEN
    SET CONSTRAINTS ALL IMMEDIATE;
    SET CONSTRAINTS ALL DEFERRED;
    SELECT string_agg(DISTINCT connamespace::regnamespace::text || '.' || quote_ident(conname), ', ')
      INTO immediate FROM pg_catalog.pg_constraint WHERE condeferrable AND NOT condeferred;
    IF immediate IS NOT NULL THEN EXECUTE 'SET CONSTRAINTS ' || immediate || ' IMMEDIATE'; END IF;
  END IF;
END $$"""

_SAVEPOINT = re.compile(r"SAVEPOINT (sa_savepoint_\d+)")
_ENDS = frozenset({"commit", "rollback", "end", "abort"})
_MYSQL_ENDS = frozenset(
    {"alter", "analyze", "begin", "create", "drop", "flush", "grant", "lock", "optimize", "rename", "revoke"}
    | {"start", "truncate"}
)


class SavepointListener:
    """Listens to one connection, on which a session's transaction is the outermost savepoint."""

    def __init__(self, connection: Connection) -> None:
        self._postgres = connection.dialect.name == "postgresql"
        self._mysql = connection.dialect.name in ("mysql", "mariadb")
        self._open: list[str] = []
        self._restarting = False
        event.listen(connection, "after_cursor_execute", self._executed)
        event.listen(connection, "release_savepoint", self._releasing)
        event.listen(connection, "rollback_savepoint", self._leaving)

    def _executed(self, connection: Connection, cursor: Any, statement: str, *_: Any) -> None:
        if self._restarting:
            return
        if made := _SAVEPOINT.fullmatch(statement):
            self._open.append(made[1])
        elif self._ends_transaction(statement):
            # The savepoints ended with the transaction. Create them again, so that the session can go on.
            # The next reset undoes what was committed.
            self._restarting = True
            try:
                for command in ["BEGIN", *(f"SAVEPOINT {name}" for name in self._open)]:
                    connection.exec_driver_sql(command)
            finally:
                self._restarting = False

    def _ends_transaction(self, statement: str) -> bool:
        dialect = "mysql" if self._mysql else ""
        words = [word.lower() for word in tokens(statement[:200], dialect)[:4]]
        if not words:
            return False
        first, *rest = words
        if first in _ENDS:
            return "to" not in rest and (self._postgres or self._mysql)
        return self._mysql and first in _MYSQL_ENDS and not {"temporary", "atomic"}.intersection(rest)

    def _releasing(self, connection: Connection, name: str, context: object) -> None:
        self._leaving(connection, name, context)
        if self._postgres and not self._open:
            try:
                connection.exec_driver_sql(_CHECK_DEFERRED)
            except Exception:
                connection.exec_driver_sql(f"ROLLBACK TO SAVEPOINT {name}")  # As a failed commit rolls back.
                raise

    def _leaving(self, connection: Connection, name: str, context: object) -> None:
        if name in self._open:
            del self._open[self._open.index(name) :]
