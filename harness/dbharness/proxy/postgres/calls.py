"""Describe what the real server is asked to do, as plain data.

A replayed call may have to run much later, when a test needs the real database. So a `ServerCall` and a
`SessionSnapshot` together hold everything that is needed to run it at any time.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from dbharness.cassette.model import Json
from dbharness.proxy.postgres import values
from dbharness.proxy.postgres.framing import Bind
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.state import Savepoint
from dbharness.sql.postgres.statements import Sql


@dataclass(eq=False, slots=True)
class PostgresStatement:
    """A prepared statement, with the parameter types that the client `declared`.

    The server never learns its name, and parses it at each use.
    """

    sql: Sql
    declared: tuple[int, ...]
    description: Lines | None = None
    """What the client was told of its parameters and columns, if it asked."""

    @property
    def key(self) -> tuple[str, tuple[int, ...]]:
        """Return what identifies the statement, whatever its name."""
        return self.sql.text, self.declared

    def types(self, count: int) -> tuple[int, ...]:
        """Return the type oids of the first `count` parameters, with `UNKNOWN` where none is known."""
        known = self.declared
        if self.description:
            known = tuple(map(values.type_oid, self.description[0]["parameters"]))
        return known[:count] + (values.UNKNOWN,) * (count - len(known))


@dataclass(eq=False, slots=True)
class Portal:
    """A prepared statement that the client has bound to values."""

    statement: PostgresStatement
    bind: Bind
    opened: bool = False
    rows: int = 0
    """How many it has given."""

    def typed(self) -> list[tuple[bytes | None, int, int]]:
        """Return the bytes, the type oid and the format of each parameter."""
        bind = self.bind
        return list(zip(bind.values, self.statement.types(len(bind.values)), bind.formats, strict=True))

    def params(self) -> Json:
        """Return the parameters as a cassette stores them, or `None` if there are none."""
        return [values.read(*parameter) for parameter in self.typed()] or None


class Op(Enum):
    """The kinds of call. Cassettes store the values, so those must not change."""

    LOGIN = "login"
    QUERY = "query"
    EXECUTE = "execute"
    BIND = "bind"
    DESCRIBE = "describe"
    DESCRIBE_CURSOR = "describe cursor"
    COPY = "copy data"
    COPY_FAIL = "copy fail"
    SYNC = "sync"
    FUNCTION = "function"


@dataclass(slots=True)
class ServerCall:
    """One operation for the server, with its SQL and whatever else that kind of operation needs."""

    op: Op
    sql: Sql
    statement: PostgresStatement | None = None
    portal: Portal | None = None
    limit: int = 0
    data: bytes = b""
    binary: bool = False
    """Of a COPY's data."""
    shown: str = ""
    """What stands for the statement on a cassette, if not its text."""
    normalize: Callable[[Lines], Lines] | None = None
    """Makes the reply the same each time."""


class SessionSnapshot(NamedTuple):
    """The session's transaction and settings at the time of a call."""

    transaction: int
    """Changes whenever a transaction is over."""
    begin: str
    """The statement that opens the transaction, if one is open."""
    implicit: bool
    savepoints: tuple[Savepoint, ...]
    settings: Mapping[str, Sql]
    changes: int
    """How many earlier calls changed a setting."""
