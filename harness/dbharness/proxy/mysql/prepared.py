"""One client's prepared statements. A cassette knows each by its text.

A cassette holds a statement's description from its first mention, whether that is a cold connection's prepare
or a warm one's execute, so it can answer either.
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
from dbharness.proxy.mysql.packets import Fields, fixed
from dbharness.proxy.mysql.relay import Lines, Relay
from dbharness.sql.mysql import statements

_UNKNOWN = results.error(1243, "HY000", "Unknown prepared statement handler")


@dataclass
class _Statement:
    sql: bytes
    parameters: int
    types: bytes = b""
    long: dict[int, bytes] = field(default_factory=dict)


class Prepared:
    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._open: dict[int, _Statement] = {}
        self._numbers = itertools.count(1)

    def prepare(self, sql: bytes) -> tuple[int, Lines]:
        lines = self._describe(sql, again=self._relay.line.mode is CassetteMode.LIVE)
        if results.failed(lines):
            return 0, lines
        number = next(self._numbers)
        self._open[number] = _Statement(sql, len(lines[0]["takes"]["columns"]))
        return number, lines

    def _describe(self, sql: bytes, *, again: bool = False) -> Lines:
        relay = self._relay
        upstream, state, turn = relay.upstream, relay.state, relay.turn
        request = relay.request(to_text(sql), Effect.READ, op="prepare")
        # Outside this client's transaction, since another may be the first to mention it next time.
        line = ConnectionRecorder(relay.link.cassettes, state.target)
        line.trusted = relay.line.trusted

        def live() -> Reply:
            return Reply(upstream.use(state, turn, lambda connection: upstream.describe(connection, sql)))

        key = (state.target.label, request.key())
        lock, lines = relay.shared.descriptions.setdefault(turn, {}).setdefault(key, (threading.Lock(), []))
        with lock:
            if again or not lines or results.failed(lines):
                lines[:] = line.exchange(request, live).lines
            return list(lines)

    def execute(self, fields: Fields) -> Lines:
        relay, statement = self._relay, self._open.get(fields.fixed(4))
        if statement is None:
            return [_UNKNOWN]
        fields.take(5)  # No cursor is opened: the rows come at once, which the status tells the client.
        long, statement.long = statement.long, {}
        params, data = _parameters(statement, long, fields)
        sql, upstream = to_text(statement.sql), relay.upstream
        meaning = statements.classify(sql)
        steers = not params and meaning.kind is not statements.Kind.PROBE  # Its rows would be in text form.
        if steers and (lines := relay.steer(sql, meaning)) is not None:
            return lines
        if relay.line.mode is not CassetteMode.LIVE:
            self._describe(statement.sql)
        state, turn = relay.state, relay.turn
        return relay.send(
            relay.request(sql, effect_of(sql, "mysql"), params or None, "execute"),
            lambda: upstream.use(state, turn, lambda real: upstream.execute(real, statement.sql, long, data)),
        )

    def add_data(self, fields: Fields) -> None:
        if (statement := self._open.get(fields.fixed(4))) is not None:
            index = fields.fixed(2)
            statement.long[index] = statement.long.get(index, b"") + fields.rest()

    def reset(self, fields: Fields) -> Lines:
        if (statement := self._open.get(fields.fixed(4))) is None:
            return [_UNKNOWN]
        statement.long = {}
        return self._relay.done()

    def close(self, fields: Fields) -> None:
        if (statement := self._open.pop(fields.fixed(4), None)) is not None:
            self._relay.upstream.forget(statement.sql)


def _parameters(statement: _Statement, long: dict[int, bytes], fields: Fields) -> tuple[list[Json], bytes]:
    """Each as its type and value, and all as a connection that has never seen the types must be sent them."""
    count = statement.parameters
    if not count:
        return [], b""
    nulls = fields.fixed(size := (count + 7) // 8)
    if fields.fixed(1):
        statement.types = fields.take(2 * count)
    if not statement.types:
        raise ProtocolError("a statement is executed without the types of its parameters")
    rest = fields.rest()
    fields = Fields(rest)
    params: list[Json] = []
    for index in range(count):
        code, unsigned = statement.types[2 * index : 2 * index + 2]
        if index in long:
            params.append([code, stored(long[index])])
        else:
            params.append(
                None if nulls >> index & 1 else [code, values.read(fields, (code, unsigned >= 128))]
            )
    return params, fixed(nulls, size) + b"\1" + statement.types + rest
