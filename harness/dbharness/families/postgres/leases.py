"""Lease database names on a Postgres server, so that two runs never share a database.

A lease is an advisory lock of the admin's session, and ends with that session. An advisory lock excludes
others only within one database, and two runs may log in to different ones. So the lock is taken first and
then checked against `pg_locks`, which shows the whole server. Of two contenders, at least one sees the other
and gives up.
"""

from __future__ import annotations

import hashlib
import random
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psycopg

from dbharness.families.postgres.session import Session, is_alive, open_session
from dbharness.servers.server import Server

_OTHER_HOLDERS = """
SELECT FROM pg_locks
WHERE locktype = 'advisory' AND objsubid = 1 AND (classid::int8 << 32 | objid::int8) = %s
  AND pid <> pg_backend_pid() AND (mode = 'ExclusiveLock' OR NOT %s)
"""
# Not the global generator, which belongs to the tests and may be seeded alike in every worker.
_jitter = random.SystemRandom()


class PostgresLeases:
    """The admin's session, and the leases that it holds."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._session: Session | None = None
        self._held: set[str] = set()

    @property
    def session(self) -> Session:
        """The session, which is opened again if it was lost. Its leases are then lost too."""
        if self._session is None or not is_alive(self._session):
            self.close()
            self._session = open_session(self._server)
        return self._session

    def query(self, statement: str, values: Sequence[object] | None = None) -> list[tuple[Any, ...]]:
        """Run a statement in the session, and return its rows, if any."""
        cursor = self.session.execute(statement, values)
        return cursor.fetchall() if cursor.description is not None else []

    def holds(self, name: str) -> bool:
        """Return whether the session is alive and holds the lease on `name`."""
        return self._session is not None and is_alive(self._session) and name in self._held

    def take(self, name: str, *, shared: bool = False) -> bool:
        """Try to lease `name`. Return false if another session, or already this one, holds it.

        A `shared` lease excludes only exclusive ones.
        """
        key = _key(name)
        if self.holds(name) or not self.query(f"SELECT pg_try_advisory_lock{_mode(shared)}(%s)", [key])[0][0]:
            return False
        self._held.add(name)
        if self.session.execute(_OTHER_HOLDERS, [key, shared]).rowcount:
            self.give_up(name, shared=shared)
        return name in self._held

    def wait_for(self, name: str, *, shared: bool = False, timeout: float = float("inf")) -> bool:
        """Wait until this session holds the lease on `name`. Return false after `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while not (self.holds(name) or self.take(name, shared=shared)):
            if time.monotonic() > deadline:
                return False
            time.sleep(_jitter.uniform(0.01, 0.05))
        return True

    def give_up(self, name: str, *, shared: bool = False) -> None:
        """End the lease on `name`, if this session holds it."""
        if self.holds(name):
            self._held.remove(name)
            with suppress(psycopg.OperationalError):
                self.query(f"SELECT pg_advisory_unlock{_mode(shared)}(%s)", [_key(name)])

    @contextmanager
    def holding(self, name: str) -> Iterator[None]:
        """Wait for the lease on `name`, and hold it for the block."""
        self.wait_for(name)
        try:
            yield
        finally:
            self.give_up(name)

    def close(self) -> None:
        """End all leases, and the session."""
        if self._session is not None:
            # The server frees the locks a moment after the close, which may be too late for the next run.
            with suppress(psycopg.Error):
                self._session.execute("SELECT pg_advisory_unlock_all()")
            self._session.close()
        self._session = None
        self._held.clear()


def _key(name: str) -> int:
    return int.from_bytes(hashlib.sha256(f"dbharness {name}".encode()).digest()[:8]) >> 1


def _mode(shared: bool) -> str:
    return "_shared" if shared else ""
