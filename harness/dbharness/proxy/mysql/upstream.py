"""Run one client's statements on the real MySQL server.

The connection opens on first need, and it has missed whatever was replayed before. So each use comes with the
state that the client believes its session to have. The upstream first sends the statements that bring the
real session into that state: its database, settings, autocommit and open transaction.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

from dbharness.cassette.model import Json
from dbharness.families.address import Address, Target
from dbharness.proxy import sockets
from dbharness.proxy.encoding import to_bytes
from dbharness.proxy.mysql import connection as commands
from dbharness.proxy.mysql import results, settings
from dbharness.proxy.mysql.connection import INIT_DB, PING, QUERY, MysqlConnection, MysqlRefusedError
from dbharness.proxy.mysql.handshake import MULTI_STATEMENTS
from dbharness.proxy.mysql.results import AUTOCOMMIT, IN_TRANSACTION
from dbharness.proxy.sockets import ClientSocket
from dbharness.proxy.upstream import LazyUpstream, UpstreamGroup
from dbharness.sql.mysql.statements import Statement

LOST: Json = {"lost": True}
"""The reply line which says that the connection was lost."""
_ENDS_CONNECTION = frozenset({1053, 1153, 1927, 4031})
"""The errors after which the server closes the connection."""
_MULTI_STATEMENTS_ON, _MULTI_STATEMENTS_OFF = b"\0\0", b"\1\0"


class MysqlSessionState(NamedTuple):
    """The state that a client believes its session to have. `flags` and `collation` are its login's."""

    target: Target
    flags: int
    collation: int
    autocommit: bool
    settings: settings.Settings = ()
    transaction: int = 0
    """The number of transactions that have ended, which tells one transaction from the next."""
    begin: str = ""
    """The statement that opened the transaction, if one did."""
    use_count: int = 0
    """The number of `USE` statements. One that repeats the name matters too, if the database was dropped."""


class MysqlUpstream(LazyUpstream[MysqlConnection]):
    """The real connection behind `client`. `group` closes it at the end of the run."""

    def __init__(self, group: UpstreamGroup, client: ClientSocket) -> None:
        super().__init__(group)
        self._client = client
        self._thread = threading.current_thread()
        self._state: MysqlSessionState | None = None
        self._database = ""
        self._statements: dict[bytes, int] = {}

    @property
    def id(self) -> int:
        """The server's id for the connection, or 0 if none is open."""
        connection = self.connection
        return connection.greeting.connection if connection else 0

    @property
    def waiting_client(self) -> ClientSocket | None:
        """The client that waits for the answer, or `None` if another thread is running its replayed
        statements.
        """
        return self._client if threading.current_thread() is self._thread else None

    def was_closed_by_server(self, connection: MysqlConnection) -> bool:
        """Return whether the server has ended `connection`, which is idle."""
        return sockets.is_readable(connection.socket)  # A MySQL server sends nothing else unasked.

    def is_lost(self, cassette: object) -> bool:
        """Return whether the server has ended the connection since it was used under `cassette`."""
        connection = self.connection
        return (
            cassette is self._last_cassette
            and connection is not None
            and self.was_closed_by_server(connection)
        )

    def use(
        self, state: MysqlSessionState, cassette: object, work: Callable[[MysqlConnection], list[Json]]
    ) -> list[Json]:
        """Bring the connection into `state`, call `work` with it, and return the reply lines.

        A connection that was lost before `cassette` became current is opened again. A later loss ends the
        reply with `LOST`.
        """
        try:
            self.start_use(cassette)
            connection = self._synchronize(state)
            lines = work(connection)
            if lines and "error" in (last := lines[-1]):
                if last["error"] in _ENDS_CONNECTION:
                    self.close()
                    return [*lines, LOST]
                if connection.status & IN_TRANSACTION or not connection.status & AUTOCOMMIT:
                    connection.ask(PING)  # An error does not say whether the transaction has survived it.
                    last["status"] = connection.status
            return lines
        except MysqlRefusedError as refusal:
            return [refusal.line]
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                return [LOST]
            raise

    def query(self, state: MysqlSessionState, cassette: object, sql: str, file: bytes = b"") -> list[Json]:
        """Run `sql` as `use` does, with `state` and `cassette`.

        `file` is the content of a local file to load.
        """
        return self.use(
            state,
            cassette,
            lambda connection: connection.ask(QUERY, to_bytes(sql), self.waiting_client, file),
        )

    def configure(
        self, state: MysqlSessionState, cassette: object, sql: str, statement: Statement
    ) -> list[Json]:
        """Run the SET in `sql`, classified as `statement`, as `use` does with `state` and `cassette`.

        If it works, the first reply line holds the settings that it changed.
        """

        def work(connection: MysqlConnection) -> list[Json]:
            lines = connection.ask(QUERY, to_bytes(sql), self.waiting_client)
            if results.failed(lines):
                return lines
            changes = settings.changes(statement, lambda query: connection.ask(QUERY, to_bytes(query)))
            self._state = state._replace(settings=settings.changed(state.settings, changes))
            return [{"settings": changes}, *lines]

        return self.use(state, cassette, work)

    def describe(self, connection: MysqlConnection, sql: bytes) -> list[Json]:
        """Prepare `sql` on `connection`, and return the reply lines that describe it."""
        connection.command(commands.PREPARE, sql)
        number, lines = connection.read(results.read_description(), self.waiting_client)
        self.forget(sql)
        if number:
            self._statements[sql] = number
        return lines

    def execute(
        self, connection: MysqlConnection, sql: bytes, long: Mapping[int, bytes], values: bytes
    ) -> list[Json]:
        """Execute `sql` on `connection`, and prepare it first if that is needed.

        `long` holds the values that were sent ahead, by index. `values` holds the other parameters, encoded.
        """
        if sql not in self._statements and results.failed(lines := self.describe(connection, sql)):
            return lines
        number = self._statements[sql].to_bytes(4, "little")
        for index, data in long.items():
            connection.command(commands.LONG_DATA, number + index.to_bytes(2, "little") + data)
        return connection.ask(commands.EXECUTE, number + b"\0\1\0\0\0" + values, self.waiting_client)

    def forget(self, sql: bytes) -> None:
        """Close the server's prepared statement for `sql`, if there is one."""
        if (number := self._statements.pop(sql, 0)) and self.connection is not None:
            with contextlib.suppress(OSError):
                self.connection.command(commands.CLOSE, number.to_bytes(4, "little"))

    def _synchronize(self, state: MysqlSessionState) -> MysqlConnection:
        """Return an open connection that is in `state`."""
        if self.connection is not None and state is self._state:
            return self.connection
        address = state.target.address()
        connection = self.ensure_open(lambda: self._connect(address, state))
        now = self._state
        assert now is not None
        if now.transaction != state.transaction and connection.status & IN_TRANSACTION:
            connection.ask_or_raise(QUERY, b"ROLLBACK")
        if address.database and (address.database, state.use_count) != (self._database, now.use_count):
            connection.ask_or_raise(INIT_DB, to_bytes(address.database))
            self._database = address.database
            for sql in list(self._statements):
                self.forget(sql)
        if now.flags != state.flags:
            option = _MULTI_STATEMENTS_ON if state.flags & MULTI_STATEMENTS else _MULTI_STATEMENTS_OFF
            connection.ask_or_raise(commands.SET_OPTION, option)
        for text in settings.statements_between(now.settings, state.settings):
            connection.ask_or_raise(QUERY, to_bytes(text))
        if state.autocommit != bool(connection.status & AUTOCOMMIT):
            connection.ask_or_raise(QUERY, b"SET autocommit = %d" % state.autocommit)
        if state.begin and (now.transaction, now.begin) != (state.transaction, state.begin):
            connection.ask_or_raise(QUERY, to_bytes(state.begin))
        self._state = state
        return connection

    def _connect(self, address: Address, state: MysqlSessionState) -> MysqlConnection:
        connection = MysqlConnection(address, state.flags, state.collation)
        if connection.refusal:
            connection.close()
            raise MysqlRefusedError(connection.refusal)
        self._database, self._statements = "", {}
        self._state = MysqlSessionState(
            state.target, state.flags, state.collation, state.autocommit, transaction=-1
        )
        return connection
