"""Lease keyspace names, so that two runs never share a keyspace.

CQL has no locks that end with a session. A lease is therefore a row with a time to live, which a thread
renews. The row of a killed run expires.
"""

from __future__ import annotations

import contextlib
import secrets
import threading
from typing import Any

from dbharness.families.admin import OWN_PREFIX
from dbharness.threads import start_thread

REPLICATION = "{'class': 'SimpleStrategy', 'replication_factor': 1}"

_KEYSPACE = f"{OWN_PREFIX}leases"
_TABLE = f"{_KEYSPACE}.leases"
_SECONDS = 60


class CassandraLeases:
    """The leases that one admin holds."""

    def __init__(self, session: Any) -> None:
        self._session = session
        self._owner = secrets.token_hex(16)
        self._held: set[str] = set()
        self._closed = threading.Event()
        session.execute(f"CREATE KEYSPACE IF NOT EXISTS {_KEYSPACE} WITH replication = {REPLICATION}")
        session.execute(f"CREATE TABLE IF NOT EXISTS {_TABLE} (name text PRIMARY KEY, owner text)")
        start_thread("leases", self._keep_alive)

    def take(self, name: str) -> bool:
        """Try to lease `name`, and return whether that worked."""
        insert = f"INSERT INTO {_TABLE} (name, owner) VALUES (%s, %s) IF NOT EXISTS USING TTL {_SECONDS}"
        if taken := self._applied(insert, name, self._owner):
            self._held.add(name)
        return taken

    def renew(self, name: str) -> bool:
        """Extend the lease on `name`. Return false if it has expired, as it does while a laptop sleeps."""
        update = f"UPDATE {_TABLE} USING TTL {_SECONDS} SET owner = %s WHERE name = %s IF owner = %s"
        return self._applied(update, self._owner, name, self._owner)

    def give_up(self, name: str) -> None:
        """End the lease on `name`."""
        self._held.discard(name)
        self._applied(f"DELETE FROM {_TABLE} WHERE name = %s IF owner = %s", name, self._owner)

    def _applied(self, statement: str, *values: str) -> bool:
        return bool(self._session.execute(statement, values).one()[0])

    def _keep_alive(self) -> None:
        while not self._closed.wait(_SECONDS / 4):
            for name in list(self._held):
                with contextlib.suppress(Exception):  # The next reset reports it.
                    self.renew(name)

    def close(self) -> None:
        """Stop renewing the leases."""
        self._closed.set()
