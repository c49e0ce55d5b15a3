"""The real connection behind a client. It is opened at its first use.

It misses whatever was replayed, so each use says what the client takes its state to be, and it is brought
into that state first.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

from dbharness.cassette.model import Json
from dbharness.families.address import Target
from dbharness.proxy import sockets
from dbharness.proxy.encoding import to_bytes
from dbharness.proxy.mysql import connection as commands
from dbharness.proxy.mysql import results, settings
from dbharness.proxy.mysql.connection import INIT_DB, PING, QUERY, Connection, RefusedError
from dbharness.proxy.mysql.handshake import MULTI_STATEMENTS
from dbharness.proxy.mysql.results import AUTOCOMMIT, IN_TRANSACTION
from dbharness.proxy.sockets import ClientSocket
from dbharness.sql.mysql.statements import Statement

LOST: Json = {"lost": True}
_ENDS_CONNECTION = frozenset({1053, 1153, 1927, 4031})


class State(NamedTuple):
    target: Target
    flags: int
    collation: int
    autocommit: bool
    settings: settings.Settings = ()
    epoch: int = 0
    """Grows each time a transaction ends."""
    begin: str = ""
    """The statement that opened the transaction, if one did."""
    selections: int = 0
    """Counts each `USE`. One of the same name is needed too, once that database was dropped."""


class Upstream:
    def __init__(self, client: ClientSocket) -> None:
        self._connection: Connection | None = None
        self._client = client
        self._thread = threading.current_thread()
        self._state: State | None = None
        self._database = ""
        self._turn: object = None
        self._statements: dict[bytes, int] = {}

    @property
    def id(self) -> int:
        """The server's number for the connection, or 0."""
        connection = self._connection
        return connection.greeting.connection if connection else 0

    @property
    def waiting(self) -> ClientSocket | None:
        """The client, unless another thread is catching up on its behalf."""
        return self._client if threading.current_thread() is self._thread else None

    def is_lost(self, turn: object) -> bool:
        return (
            turn is self._turn
            and self._connection is not None
            and sockets.is_readable(self._connection.socket)
        )

    def use(self, state: State, turn: object, work: Callable[[Connection], list[Json]]) -> list[Json]:
        """A connection that was lost in an earlier `turn`, as to a reset, is opened again."""
        try:
            if turn is not self._turn:
                self._turn = turn
                if self.is_lost(turn):
                    self.close()
            connection = self._ready(state)
            lines = work(connection)
            if lines and "error" in (last := lines[-1]):
                if last["error"] in _ENDS_CONNECTION:
                    self.close()
                    return [*lines, LOST]
                if connection.status & IN_TRANSACTION or not connection.status & AUTOCOMMIT:
                    connection.ask(PING)  # An error does not say whether the transaction has survived it.
                    last["status"] = connection.status
            return lines
        except RefusedError as refusal:
            return [refusal.line]
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                return [LOST]
            raise

    def query(self, state: State, turn: object, sql: str, file: bytes = b"") -> list[Json]:
        return self.use(
            state, turn, lambda connection: connection.ask(QUERY, to_bytes(sql), self.waiting, file)
        )

    def configure(self, state: State, turn: object, sql: str, statement: Statement) -> list[Json]:
        """Run a SET. If it works, a line before its answer says what it made of the settings."""

        def work(connection: Connection) -> list[Json]:
            lines = connection.ask(QUERY, to_bytes(sql), self.waiting)
            if results.failed(lines):
                return lines
            changes = settings.changes(statement, lambda query: connection.ask(QUERY, to_bytes(query)))
            self._state = state._replace(settings=settings.changed(state.settings, changes))
            return [{"settings": changes}, *lines]

        return self.use(state, turn, work)

    def describe(self, connection: Connection, sql: bytes) -> list[Json]:
        connection.command(commands.PREPARE, sql)
        number, lines = connection.read(results.read_description(), self.waiting)
        self.forget(sql)
        if number:
            self._statements[sql] = number
        return lines

    def execute(
        self, connection: Connection, sql: bytes, long: Mapping[int, bytes], values: bytes
    ) -> list[Json]:
        if sql not in self._statements and results.failed(lines := self.describe(connection, sql)):
            return lines
        number = self._statements[sql].to_bytes(4, "little")
        for index, data in long.items():
            connection.command(commands.LONG_DATA, number + index.to_bytes(2, "little") + data)
        return connection.ask(commands.EXECUTE, number + b"\0\1\0\0\0" + values, self.waiting)

    def forget(self, sql: bytes) -> None:
        if (number := self._statements.pop(sql, 0)) and self._connection is not None:
            with contextlib.suppress(OSError):
                self._connection.command(commands.CLOSE, number.to_bytes(4, "little"))

    def _ready(self, state: State) -> Connection:
        if self._connection is not None and state is self._state:
            return self._connection
        address = state.target.address()
        if self._connection is None or self._state is None:
            connection = Connection(address, state.flags, state.collation)
            if connection.refusal:
                connection.close()
                raise RefusedError(connection.refusal)
            self._connection, self._database, self._statements = connection, "", {}
            self._state = State(state.target, state.flags, state.collation, state.autocommit, epoch=-1)
        connection, now = self._connection, self._state
        if now.epoch != state.epoch and connection.status & IN_TRANSACTION:
            connection.insist(QUERY, b"ROLLBACK")
        if address.database and (address.database, state.selections) != (self._database, now.selections):
            connection.insist(INIT_DB, to_bytes(address.database))
            self._database = address.database
            for sql in list(self._statements):
                self.forget(sql)
        if now.flags != state.flags:
            connection.insist(commands.SET_OPTION, b"\0\0" if state.flags & MULTI_STATEMENTS else b"\1\0")
        for text in settings.path(now.settings, state.settings):
            connection.insist(QUERY, to_bytes(text))
        if state.autocommit != bool(connection.status & AUTOCOMMIT):
            connection.insist(QUERY, b"SET autocommit = %d" % state.autocommit)
        if state.begin and (now.epoch, now.begin) != (state.epoch, state.begin):
            connection.insist(QUERY, to_bytes(state.begin))
        self._state = state
        return connection

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()
