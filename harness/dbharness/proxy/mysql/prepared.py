"""Serve one MySQL client's prepared statements.

The client refers to a statement by a number, which depends on the connection's past. So a cassette knows each
statement by its text. A new connection prepares a statement before executing it, and a pooled one may have
prepared it in an earlier test. The cassette can answer either, because the statement's description (its
parameters and columns) is stored at its first mention, be that a prepare or an execute.
"""

from __future__ import annotations

import itertools
import threading
from dataclasses import dataclass, field

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.effects import effect_of
from dbharness.cassette.model import Effect, Json, Reply
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.proxy.encoding import ProtocolError, stored, to_text
from dbharness.proxy.mysql import results, values
from dbharness.proxy.mysql.framing import MysqlFields, fixed
from dbharness.proxy.mysql.relay import Lines, MysqlRelay
from dbharness.sql.mysql import statements

_UNKNOWN = results.error(1243, "HY000", "Unknown prepared statement handler")


@dataclass
class _PreparedStatement:
    sql: bytes
    parameters: int
    types: bytes = b""
    long: dict[int, bytes] = field(default_factory=dict)
    """The values that were sent ahead with COM_STMT_SEND_LONG_DATA, by the parameter's index."""


class PreparedStatements:
    """The statements that the client of `relay` has prepared."""

    def __init__(self, relay: MysqlRelay) -> None:
        self._relay = relay
        self._open: dict[int, _PreparedStatement] = {}
        self._numbers = itertools.count(1)

    def prepare(self, sql: bytes) -> tuple[int, Lines]:
        """Prepare `sql`, and return its number and the reply lines. The number is 0 if that failed."""
        lines = self._describe(sql, again=self._relay.recorder.mode is CassetteMode.LIVE)
        if results.failed(lines):
            return 0, lines
        number = next(self._numbers)
        self._open[number] = _PreparedStatement(sql, len(lines[0]["takes"]["columns"]))
        return number, lines

    def _describe(self, sql: bytes, *, again: bool = False) -> Lines:
        """Return the description of `sql`, which each cassette is asked for once, unless `again` is set."""
        relay = self._relay
        upstream, state, cassette = relay.upstream, relay.state, relay.cassette
        request = relay.request(to_text(sql), Effect.READ, op="prepare")
        # Outside this client's transaction, since another may be the first to mention it next time.
        recorder = ConnectionRecorder(relay.incoming.cassettes, state.target)
        recorder.trusted = relay.recorder.trusted

        def live() -> Reply:
            return Reply(upstream.use(state, cassette, lambda connection: upstream.describe(connection, sql)))

        key = (state.target.label, request.key())
        lock, lines = relay.shared.descriptions.setdefault(cassette, {}).setdefault(
            key, (threading.Lock(), [])
        )
        with lock:
            if again or not lines or results.failed(lines):
                lines[:] = recorder.exchange(request, live).lines
            return list(lines)

    def execute(self, fields: MysqlFields) -> Lines:
        """Answer a COM_STMT_EXECUTE, whose body is in `fields`."""
        relay, statement = self._relay, self._open.get(fields.fixed(4))
        if statement is None:
            return [_UNKNOWN]
        fields.take(5)  # No cursor is opened: the rows come at once, which the status tells the client.
        long, statement.long = statement.long, {}
        params, data = _parameters(statement, long, fields)
        sql, upstream = to_text(statement.sql), relay.upstream
        meaning = statements.classify(sql)
        # The shared answer to a driver's question about the server has text rows, and we need binary ones.
        may_be_local = not params and meaning.kind is not statements.MysqlStatementKind.PROBE
        if may_be_local and (lines := relay.run_session_statement(sql, meaning)) is not None:
            return lines
        if relay.recorder.mode is not CassetteMode.LIVE:
            self._describe(statement.sql)
        state, cassette = relay.state, relay.cassette
        return relay.send(
            relay.request(sql, effect_of(sql, "mysql"), params or None, "execute"),
            lambda: upstream.use(
                state, cassette, lambda real: upstream.execute(real, statement.sql, long, data)
            ),
        )

    def add_data(self, fields: MysqlFields) -> None:
        """Keep the part of a value that a COM_STMT_SEND_LONG_DATA sends in `fields`."""
        if (statement := self._open.get(fields.fixed(4))) is not None:
            index = fields.fixed(2)
            statement.long[index] = statement.long.get(index, b"") + fields.rest()

    def reset(self, fields: MysqlFields) -> Lines:
        """Answer the COM_STMT_RESET in `fields`, by dropping the values that were sent ahead."""
        if (statement := self._open.get(fields.fixed(4))) is None:
            return [_UNKNOWN]
        statement.long = {}
        return self._relay.ok_reply()

    def close(self, fields: MysqlFields) -> None:
        """Forget the statement that the COM_STMT_CLOSE in `fields` names."""
        if (statement := self._open.pop(fields.fixed(4), None)) is not None:
            self._relay.upstream.forget(statement.sql)


def _parameters(
    statement: _PreparedStatement, long: dict[int, bytes], fields: MysqlFields
) -> tuple[list[Json], bytes]:
    """Read an execute's parameters, and return them for the cassette and as bytes for the server.

    The bytes always include the types, because the real connection may never have seen them.
    """
    count = statement.parameters
    if not count:
        return [], b""
    nulls = fields.fixed(size := (count + 7) // 8)
    if fields.fixed(1):
        statement.types = fields.take(2 * count)
    if not statement.types:
        raise ProtocolError("a statement is executed without the types of its parameters")
    rest = fields.rest()
    fields = MysqlFields(rest)
    params: list[Json] = []
    for index in range(count):
        code, unsigned = statement.types[2 * index : 2 * index + 2]
        if index in long:
            params.append([code, stored(long[index])])
        elif nulls >> index & 1:
            params.append(None)
        else:
            params.append([code, values.read(fields, (code, unsigned >= 128))])
    return params, fixed(nulls, size) + b"\1" + statement.types + rest
