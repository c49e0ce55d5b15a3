"""Hold the name of a Postgres database that the tests create themselves, and drop that database at the end.

The name is leased, and no foreign database had it then. So a database of that name which appears after a
test's CREATE DATABASE is ours. It gets the mark before its first use, so that a later run can drop it if this
one is killed.
"""

from __future__ import annotations

import json

from dbharness.families.postgres.cluster import Cluster
from dbharness.families.postgres.session import literal, quote


class PostgresReservation:
    """The `Reservation` of `name`, which is leased in `cluster`."""

    def __init__(self, cluster: Cluster, name: str) -> None:
        self.name = name
        self._cluster = cluster
        self._created = False

    def expect_creation(self) -> None:
        """Accept a database of this name as ours from now on."""
        self._created = True

    def mark(self) -> None:
        """Mark the database, if the tests have created it."""
        if self._created and self._cluster.leases.holds(self.name):
            entry = self._cluster.find(self.name)
            if entry is not None and not entry.kind:
                mark = json.dumps({"dbharness": "worker", "name": self.name})
                self._cluster.leases.query(f"COMMENT ON DATABASE {quote(self.name)} IS {literal(mark)}")

    def drop(self) -> None:
        """Drop the database, if it is ours."""
        self.mark()
        self._cluster.drop(self.name)
