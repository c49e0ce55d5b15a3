"""The interface through which the harness creates a worker's database and returns it to its baseline.

The baseline is what every test starts from: what the migrations left, and what the living shared fixtures
have added. Each family implements `Admin` and `Database` for its kind of server, under these rules:
    - Whatever an `Admin` creates gets a mark that says it is the harness's. The mark is checked before each
        reset or drop.
    - A database is leased, by a lock on the server, for as long as its `Admin` lives. Two runs therefore
        never share one, and the databases of a killed run are taken back.
    - Callers make one call at a time, but may make it from any thread.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from dbharness.families.migration import Migration

OWN_PREFIX = "dbharness_"
"""The start of the name of each template and kept copy. Such names are never rerouted."""


def short_hash(*parts: str) -> str:
    """Return 16 hexadecimal digits that identify `parts`. Names on servers contain them."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class TruncateResult:
    """The outcome of `DbConfig.truncate()`.

    Args:
        existed: Whether the database exists.
        tables: The names of the emptied tables. For Redis they are keys, and for RabbitMQ queues.
    """

    existed: bool
    tables: tuple[str, ...] = ()


class LateReport(str):
    """A report of a transaction that an earlier test than the previous one left open."""

    resets: int
    """How many resets the transaction survived."""

    def __new__(cls, text: str, resets: int) -> LateReport:
        report = super().__new__(cls, text)
        report.resets = resets
        return report


class Database(Protocol):
    """One worker's leased copy of one of the application's databases."""

    @property
    def name(self) -> str:
        """The name on the server. It is the wanted one, unless that is foreign or another run holds it."""

    def reset(self) -> list[str]:
        """Return the database to its baseline. Return a report of each thing that had to be ended."""

    def checkpoint(self) -> object | None:
        """Add what changed since the last reset to the baseline, and return that layer.

        Return `None` if nothing changed. The harness calls this after it has set up a shared fixture.
        """

    def release(self, layer: object) -> None:
        """Remove `layer`, a result of `checkpoint()`, from the baseline.

        It need not be the newest layer. The database itself changes at the next reset.
        """

    def keep(self, label: str) -> str:
        """Copy the present content to a database that outlives the run, and return the copy's name.

        `label` is the node id of the test that failed.
        """


@runtime_checkable
class Recreatable(Protocol):
    """A `Database` that the application may drop and create under its own name for it."""

    def expect_recreation(self) -> None:
        """Accept a database of this name as ours without a mark, until the next check of its mark."""

    def disconnect(self) -> None:
        """End the harness's own sessions in the database, if they would block a DROP or a TEMPLATE."""

    def drop_for_recreation(self) -> None:
        """Drop the database and keep its lease, so that the application can create it."""


class Reservation(Protocol):
    """The lease on the name of a database that the tests create themselves."""

    @property
    def name(self) -> str:
        """The name on the server. It is the wanted one, unless that is foreign or another run holds it."""

    def expect_creation(self) -> None:
        """Accept a database of this name as ours from now on."""

    def mark(self) -> None:
        """Mark the database, if the tests have created it."""


@runtime_checkable
class ReservingAdmin(Protocol):
    """An `Admin` whose server lets the tests create databases with a statement."""

    def reserve(self, wanted: str) -> Reservation:
        """Lease a name that no database has: `wanted`, if that is free. `close()` drops the database."""

    def has_foreign(self, name: str) -> bool:
        """Return whether a database that is not the harness's has this `name`."""


class Admin(Protocol):
    """One process's session with one server, through which it leases databases."""

    def acquire(self, wanted: str, migration: Migration) -> Database:
        """Lease a database that holds what `migration` leaves.

        `wanted` is the name to give it. If that name is foreign or leased, the admin chooses another.
        """

    def truncate(self, name: str) -> TruncateResult:
        """Empty the user tables of the database called `name`, whether or not it has the mark."""

    def close(self) -> None:
        """Drop the leased databases and end every session. A server that is gone raises no error."""
