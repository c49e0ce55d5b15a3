"""One process's session with a Postgres server, version 13 or newer."""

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
    def __init__(self, server: Server) -> None:
        self._cluster = Cluster(server)
        self._databases: list[PostgresDatabase] = []

    def acquire(self, wanted: str, migration: Migration) -> PostgresDatabase:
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
        if self._cluster.find(name) is None:
            return TruncateResult(existed=False)
        return TruncateResult(existed=True, tables=truncate(self._cluster, name))

    def close(self) -> None:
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
