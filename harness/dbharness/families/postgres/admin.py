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
from dbharness.families.postgres.reservation import PostgresReservation
from dbharness.families.postgres.truncate import truncate
from dbharness.servers.server import Server


class PostgresAdmin:
    """The `Admin` of a Postgres server."""

    def __init__(self, server: Server) -> None:
        self._cluster = Cluster(server)
        self._databases: list[PostgresDatabase | PostgresReservation] = []

    def acquire(self, wanted: str, migration: Migration) -> PostgresDatabase:
        """Lease a database that holds what `migration` leaves, named `wanted` if that is free."""
        name = self._lease_free_name(wanted)
        try:
            database = PostgresDatabase(self._cluster, name, migration)
        except BaseException:
            self._cluster.leases.give_up(name)
            raise
        self._databases.append(database)
        return database

    def reserve(self, wanted: str) -> PostgresReservation:
        """Lease a name for a database that the tests create: `wanted`, if that is free."""
        reservation = PostgresReservation(self._cluster, self._lease_free_name(wanted))
        self._cluster.drop(reservation.name)
        self._databases.append(reservation)
        return reservation

    def has_foreign(self, name: str) -> bool:
        """Return whether a database that is not the harness's has this `name`."""
        entry = self._cluster.find(name)
        return entry is not None and not entry.kind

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

    def _lease_free_name(self, wanted: str) -> str:
        self._drop_abandoned()
        names = itertools.chain([wanted], (fit_name(wanted, f"_{number}") for number in itertools.count(1)))
        return next(name for name in names if self._lease(name))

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
