"""Keep a list of the foreign databases that a run asked for, and word it for the summary and for refusals.

A database is foreign if the harness neither made it nor provides its server. Each process keeps the first
connection to each one. The entries are plain data, so that xdist's controller can merge those of its workers.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TypedDict

from dbharness.families.address import Address
from dbharness.families.config import DbConfig
from dbharness.run.routing import Decision, Outcome, nearest_name

REMEDY = (
    "To reroute it, add its name to `databases` or its host to `hosts` in configure(). "
    "If it is meant, connect inside bypass(), or exempt the name with should_reroute."
)


class ForeignConnection(TypedDict):
    """The first connection to one foreign database."""

    database: str
    """The family, the name and the server, in words."""
    user: str
    """The test, fixture or import that connected."""
    explanation: str
    refused: bool
    time: float


class ForeignConnections:
    """The first connection to each foreign database."""

    def __init__(self) -> None:
        self.first: dict[str, ForeignConnection] = {}

    def add(self, config: DbConfig, address: Address, decision: Decision, user: str) -> None:
        """Note that the test or fixture `user` asked for `address`, in the family of `config`."""
        database = describe(config, address)
        if database not in self.first:
            self.first[database] = ForeignConnection(
                database=database,
                user=user,
                explanation=explain(config, address, decision),
                refused=decision.outcome is Outcome.REFUSED,
                time=os.times().elapsed,  # All workers share this clock, and no test freezes it.
            )

    def merge(self, connections: Iterable[ForeignConnection]) -> None:
        """Take in the `connections` of another process, and keep the earlier of each pair."""
        for connection in connections:
            known = self.first.get(connection["database"])
            if known is None or connection["time"] < known["time"]:
                self.first[connection["database"]] = connection

    def lines(self) -> list[str]:
        """Return the summary's lines: one for each database, and one that says what to do."""
        lines = []
        for database, connection in sorted(self.first.items()):
            verb = "refused" if connection["refused"] else "not rerouted"
            lines.append(
                f"foreign {database}, first in {connection['user']}, {verb}: {connection['explanation']}"
            )
        if lines:
            lines.append(f"A foreign database may hold real data. {REMEDY}")
        return lines


def describe(config: DbConfig, address: Address) -> str:
    """Return the family of `config`, and the database and server of `address`, with no account."""
    host, port = address.host or "localhost", address.port or config.default_port
    if host.startswith(("/", "@")):
        server = host
    elif ":" in host:
        server = f"[{host}]:{port}"
    else:
        server = f"{host}:{port}"
    if not address.database:
        return f"{config.family} server at {server}"
    return f"{config.family} database {address.database!r} at {server}"


def explain(config: DbConfig, address: Address, decision: Decision) -> str:
    """Return the reason of `decision`, and the name that `config` lists which is most like `address`'s."""
    nearest = nearest_name(address.database, config.options.databases if config.options else ())
    if nearest is None:
        return f"{decision.reason}."
    return f"{decision.reason}. The nearest listed name is {nearest!r}."
