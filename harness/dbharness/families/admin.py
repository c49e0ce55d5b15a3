"""What a family does on a real server: make a worker's database, and return it to its baseline.

Whatever an `Admin` creates carries the harness's mark, and it checks the mark before each reset or drop.
A database is leased on the server for as long as its `Admin` lives, so two runs never share one, and a
killed run's are taken back. Callers serialise all calls, but may make them from any thread.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from dbharness.families.migration import Migration

OWN_PREFIX = "dbharness_"
"""Starts the name of each template, snapshot and kept copy. Such names are never rerouted."""


def short_hash(*parts: str) -> str:
    """Return 16 hexadecimal digits that identify `parts`. Names on servers contain them."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class TruncateResult:
    existed: bool
    tables: tuple[str, ...] = ()


class Overdue(str):
    """A report of something that was left open before the previous test."""

    resets: int
    """How many resets it outlasted."""

    def __new__(cls, text: str, resets: int) -> Overdue:
        report = super().__new__(cls, text)
        report.resets = resets
        return report


class Database(Protocol):
    """One worker's leased copy of one of the application's databases."""

    @property
    def name(self) -> str:
        """Its name on the server: the wanted one, unless that is foreign or another run holds it."""

    def reset(self) -> list[str]:
        """Return to the baseline. The result says what was left open and had to be ended."""

    def checkpoint(self) -> object | None:
        """Add what changed since the last reset to the baseline, as a layer. `None` if nothing did."""

    def release(self, layer: object) -> None:
        """Take a layer, not always the newest, out of the baseline. The next reset shows the effect."""

    def keep(self, label: str) -> str:
        """Copy the present content to a database that outlives the run, and return its name."""


@runtime_checkable
class Recreatable(Protocol):
    """A `Database` that the application may drop and create under its own name for it."""

    def expect_recreation(self) -> None:
        """Until the next look at its mark, a database of this name is ours even without one."""


class Admin(Protocol):
    """One process's session with one server."""

    def acquire(self, wanted: str, migration: Migration) -> Database:
        """Lease a database that is at the baseline which `migration` leaves."""

    def truncate(self, name: str) -> TruncateResult:
        """Empty the user tables of exactly this database, marked or not."""

    def close(self) -> None:
        """Drop the leased databases and end every session. Never raises because the server is gone."""
