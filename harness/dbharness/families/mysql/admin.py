"""Lease MySQL and MariaDB databases for one process, and drop the obsolete ones that earlier runs left.

A database is dropped only under its lease, and only after its mark was read under that lease. Dropping and
choosing a name share one lock. Otherwise, the brief lease of a process that is cleaning up could make a
worker take another name than it wants.
"""

from __future__ import annotations

import itertools
import secrets
import time
from collections.abc import Callable
from contextlib import closing, suppress

import pymysql

from dbharness.errors import HarnessError
from dbharness.families.admin import TruncateResult
from dbharness.families.migration import Migration
from dbharness.families.mysql import marks, templates
from dbharness.families.mysql.database import MysqlDatabase, drop
from dbharness.families.mysql.marks import Mark
from dbharness.families.mysql.reservation import MysqlReservation
from dbharness.families.mysql.session import MysqlAdminSession, code, literal, quote
from dbharness.families.mysql.tables import LOCAL_ENGINES
from dbharness.servers.server import Server

_NAMES = "dbharness/names"
_NAMES_WAIT = 120
_MAX_NAME = 64
_DATABASE_EXISTS = 1007
_LONGEST_RUN = 24 * 3600
"""Seconds for which a template that serves one run stays: a worker cannot tell that it is the run's last."""
_LONGEST_LIFE = 7 * 24 * 3600
"""Seconds after which any other template, or a kept copy, goes."""


class MysqlAdmin:
    """The `Admin` of a MySQL or MariaDB server."""

    def __init__(self, server: Server) -> None:
        self._session = MysqlAdminSession(server)
        self._databases: list[MysqlDatabase | MysqlReservation] = []
        self._templates: dict[str, str] = {}
        """The present template of each origin that this admin has served."""

    def acquire(self, wanted: str, migration: Migration) -> MysqlDatabase:
        """Lease a database that holds what `migration` leaves, named `wanted` if that is free."""
        session, origin = self._session, templates.origin(migration)
        self._templates[origin] = templates.template_name(migration)
        mark = Mark("leased", secrets.token_hex(8))
        name = session.retrying(lambda: self._claim(wanted, lambda name: self._create(name, mark)))
        database = MysqlDatabase(session, name, mark, origin)
        try:
            database.start_from(session.retrying(lambda: templates.ensure_baseline(session, migration, name)))
        except BaseException:
            with suppress(pymysql.Error, HarnessError):
                database.close()
            raise
        self._databases.append(database)
        return database

    def reserve(self, wanted: str) -> MysqlReservation:
        """Lease a name for a database that the tests create: `wanted`, if that is free."""
        name = self._session.retrying(lambda: self._claim(wanted, self._lock_if_absent))
        reservation = MysqlReservation(self._session, name)
        self._databases.append(reservation)
        return reservation

    def has_foreign(self, name: str) -> bool:
        """Return whether a database that is not the harness's has this `name`."""
        session = self._session
        return session.retrying(lambda: marks.exists(session, name) and marks.read(session, name) is None)

    def truncate(self, name: str) -> TruncateResult:
        """Empty the database called `name`, whoever made it."""
        # The database need not be ours, so no session is ended: a lock that stays is the driver's error.
        with closing(MysqlAdminSession(self._session.server)) as session:
            if not marks.exists(session, name):
                return TruncateResult(existed=False)
            rows = session.rows(
                "SELECT table_name, table_type, engine FROM information_schema.tables WHERE table_schema = "
                f"{literal(name)} AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED') ORDER BY table_name"
            )
            kinds = {table: kind for table, kind, engine in rows if str(engine).lower() in LOCAL_ENGINES}
            session.run("SET lock_wait_timeout = 5, innodb_lock_wait_timeout = 5", f"USE {quote(name)}")
            for table, kind in kinds.items():
                verbs = ["TRUNCATE"] if kind == "BASE TABLE" else ["DELETE FROM", "DELETE HISTORY FROM"]
                session.run(*(f"{verb} {quote(table)}" for verb in verbs))
            return TruncateResult(existed=True, tables=tuple(kinds))

    def close(self) -> None:
        """Drop the leased databases, and disconnect."""
        databases, self._databases = self._databases, []
        with closing(self._session) as session:
            for database in databases:
                with suppress(pymysql.Error, HarnessError):
                    session.retrying(database.close)

    def _claim(self, wanted: str, take: Callable[[str], bool]) -> str:
        with self._session.locked(_NAMES, _NAMES_WAIT):
            self._drop_obsolete()
            suffixes = itertools.chain([""], (f"_{number}" for number in itertools.count(1)))
            names = (wanted[: _MAX_NAME - len(suffix)] + suffix for suffix in suffixes)
            return next(name for name in names if take(name))

    def _lock_if_absent(self, name: str) -> bool:
        if any(database.name == name for database in self._databases) or not self._session.lock(name):
            return False
        if marks.exists(self._session, name):
            self._session.unlock(name)
            return False
        return True

    def _create(self, name: str, mark: Mark) -> bool:
        if not self._session.lock(name):
            return False
        try:
            marks.create(self._session, name, mark)
        except pymysql.Error as error:
            self._session.unlock(name)
            if code(error) != _DATABASE_EXISTS:
                raise
            return False
        return True

    def _drop_obsolete(self) -> None:
        session = self._session
        # After a lost connection, our own leases are taken again only at each database's next use.
        ours = {database.name for database in self._databases}
        for name, mark in marks.find(session).items():
            if name not in ours and self._is_obsolete(name, mark) and session.lock(name):
                try:
                    if (now := marks.read(session, name)) and self._is_obsolete(name, now):
                        drop(session, name)
                except (pymysql.OperationalError, HarnessError):
                    # It may be another account's, or held by a session that we may not end.
                    if not session.is_open:
                        raise
                finally:
                    session.unlock(name)

    def _is_obsolete(self, name: str, mark: Mark) -> bool:
        if mark.kind == "leased":
            return True
        if name in self._templates.values():
            return False
        life = _LONGEST_LIFE if mark.lasting else _LONGEST_RUN
        return mark.owner in self._templates or time.time() - mark.made > life
