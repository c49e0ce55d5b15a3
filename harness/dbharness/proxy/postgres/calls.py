"""What the real server is asked to do, in a form that holds all that is needed to do it at any later time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from dbharness.cassette.model import Json
from dbharness.proxy.postgres import values
from dbharness.proxy.postgres.messages import Bind
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.state import Savepoint
from dbharness.sql.postgres.statements import Sql


@dataclass(eq=False, slots=True)
class Statement:
    """A prepared statement. The server never learns its name, and parses it at each use."""

    sql: Sql
    declared: tuple[int, ...]
    description: Lines | None = None
    """What the client was told of its parameters and columns, if it asked."""

    @property
    def key(self) -> tuple[str, tuple[int, ...]]:
        return self.sql.text, self.declared

    def types(self, count: int) -> tuple[int, ...]:
        known = self.declared
        if self.description:
            known = tuple(map(values.type_oid, self.description[0]["parameters"]))
        return known[:count] + (values.UNKNOWN,) * (count - len(known))


@dataclass(eq=False, slots=True)
class Portal:
    statement: Statement
    bind: Bind
    opened: bool = False
    rows: int = 0
    """How many it has given."""

    def typed(self) -> list[tuple[bytes | None, int, int]]:
        bind = self.bind
        return list(zip(bind.values, self.statement.types(len(bind.values)), bind.formats, strict=True))

    def params(self) -> Json:
        return [values.read(*parameter) for parameter in self.typed()] or None


class Op(Enum):
    """The values are what a cassette calls them."""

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
class Call:
    op: Op
    sql: Sql
    statement: Statement | None = None
    portal: Portal | None = None
    limit: int = 0
    data: bytes = b""
    binary: bool = False
    """Of a COPY's data."""
    shown: str = ""
    """What stands for the statement on a cassette, if not its text."""
    tidy: Callable[[Lines], Lines] | None = None
    """Makes the reply the same each time."""


class Standing(NamedTuple):
    """Where the session stood when it made a call. The real connection is brought there first."""

    transaction: int
    """Changes whenever a transaction is over."""
    begin: str
    """The statement that opens the transaction, if one is open."""
    implicit: bool
    savepoints: tuple[Savepoint, ...]
    settings: Mapping[str, Sql]
    changes: int
    """How many earlier calls changed a setting."""
