"""Lease Postgres databases for one process, on a server of version 13 or newer.

Before it leases one, the admin drops the databases that killed runs left. If the wanted name is foreign or
leased, it tries the name with `_1`, `_2` and so on.
"""

from __future__ import annotations

import itertools
from contextlib import suppress

import psycopg

from dbharness.errors import OwnershipError
from dbharness.families.admin import TruncateResult
from dbharness.families.migration import Migration
from dbharness.families.postgres.cluster import Cluster, fit_name
from dbharness.families.postgres.database import PostgresDatabase
from dbharness.families.postgres.truncate import truncate
from dbharness.servers.server import Server


class PostgresAdmin:
    """The `Admin` of a Postgres server."""

    def __init__(self, server: Server) -> None:
        self._cluster = Cluster(server)
        self._databases: list[PostgresDatabase] = []

    def acquire(self, wanted: str, migration: Migration) -> PostgresDatabase:
        """Lease a database that holds what `migration` leaves, named `wanted` if that is free."""
        self._drop_abandoned()
        names = itertools.chain([wanted], (fit_name(wanted, f"_{number}") for number in itertools.count(1)))
        name = next(name for name in names if self._lease(name))
        try:
            database = PostgresDatabase(self._cluster, name, migration)
        except BaseException:
            self._cluster.leases.give_up(name)
            raise
        self._databases.append(database)
        return database

    def truncate(self, name: str) -> TruncateResult:
        """Empty the database called `name`, whoever made it."""
        if self._cluster.find(name) is None:
            return TruncateResult(existed=False)
        return TruncateResult(existed=True, tables=truncate(self._cluster, name))

    def close(self) -> None:
        """Drop the leased databases, and disconnect."""
        while self._databases:
            with suppress(psycopg.Error, OwnershipError):
                self._databases.pop().drop()
        self._cluster.leases.close()

    def _drop_abandoned(self) -> None:
        """Drop what killed runs left."""
        ours = {database.name for database in self._databases}
        for entry in self._cluster.entries():
            if entry.kind in ("worker", "draft") and entry.name not in ours:
                self._cluster.drop_if_unused(entry)

    def _lease(self, name: str) -> bool:
        leases = self._cluster.leases
        if any(database.name == name for database in self._databases) or not leases.take(name):
            return False
        entry = self._cluster.find(name)
        if entry is not None and entry.kind != "worker":
            leases.give_up(name)
        return leases.holds(name)
