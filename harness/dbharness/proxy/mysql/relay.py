"""Take one client's statements through its line, and follow what they do to its session.

Opening a transaction, rolling it back, and committing one with nothing on the cassette are bookkeeping: pools
do them as they see fit. Bookkeeping is stored only when the server refuses it.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary, WeakSet

from dbharness.cassette.cassette import Cassette
from dbharness.cassette.effects import effect_of
from dbharness.cassette.model import Effect, Json, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder, is_savepoint_or_rollback
from dbharness.errors import CassetteMissError
from dbharness.proxy.encoding import stored, to_bytes
from dbharness.proxy.mysql import handshake, neutral, results, settings
from dbharness.proxy.mysql.connection import QUERY, Connection
from dbharness.proxy.mysql.results import AUTOCOMMIT, IN_TRANSACTION, QUOTING, READ_ONLY
from dbharness.proxy.mysql.upstream import State, Upstream
from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.sockets import ClientSocket
from dbharness.sql.mysql import statements
from dbharness.sql.mysql.statements import Kind, Statement

Lines = list[Json]
Live = Callable[[], Lines]
_NO_BACKSLASH_ESCAPES = 0x200


@dataclass
class Shared:
    """What all the clients in a process have in common."""

    ids: neutral.Ids = field(default_factory=neutral.Ids)
    relays: dict[int, Relay] = field(default_factory=dict)
    unsettled: WeakSet[Cassette] = field(default_factory=WeakSet)
    """The cassettes in which the server's own settings were changed."""
    descriptions: WeakKeyDictionary[Cassette, dict[object, tuple[threading.Lock, Lines]]] = field(
        default_factory=WeakKeyDictionary
    )


class Relay:
    def __init__(
        self,
        link: ClientConnection,
        shared: Shared,
        client: ClientSocket,
        number: int,
        state: State,
        status: int,
    ) -> None:
        self.link, self.shared, self.client, self.number = link, shared, client, number
        self.state, self.status = state, status
        self.line = ConnectionRecorder(link.cassettes, state.target)
        self.upstream = Upstream(client)
        self._context = settings.context(state.settings, state.flags, state.collation)
        self._savepoints = neutral.Savepoints()
        self._unsettled: Cassette | None = None

    @property
    def turn(self) -> Cassette:
        return self.link.cassettes.current

    @property
    def backslash_escapes(self) -> bool:
        return not self.status & _NO_BACKSLASH_ESCAPES

    def request(self, text: str, effect: Effect, params: Json = None, op: str = "") -> Request:
        context, flags = [self._context] if self._context else [], self.state.flags
        if effect is Effect.WRITE and flags & handshake.FOUND_ROWS:
            context.append("FOUND_ROWS")
        if not flags & handshake.MULTI_STATEMENTS and ";" in text.rstrip("; \t\r\n"):
            context.append("one statement")
        return Request("mysql", text, effect, params, op, ", ".join(context), "mysql")

    def query(self, sql: str, fetch: Callable[[str], bytes]) -> Lines:
        """`fetch` gets a local file from the client."""
        if ";" not in sql or not self.state.flags & handshake.MULTI_STATEMENTS:
            return self._statement(sql, fetch)
        lines: Lines = []
        for piece in statements.split(sql, self.backslash_escapes):
            lines += self._statement(piece, fetch)
            if results.failed(lines):
                break
        return lines

    def _statement(self, sql: str, fetch: Callable[[str], bytes]) -> Lines:
        statement, turn = statements.classify(sql), self.turn
        kind, text = statement.kind, statements.readable(sql, self.backslash_escapes)
        if kind is Kind.PLAIN:
            if neutral.mentions_connections(sql):
                return self._about_connections(sql)
        elif (lines := self.steer(sql, statement)) is not None:
            return lines
        elif kind is Kind.SAVEPOINT:
            text = sql.replace(
                statement.detail, self._savepoints.neutral(statement.detail, (turn, self.state.epoch))
            )
        elif kind is Kind.LOCAL_FILE and self.state.flags & handshake.LOCAL_FILES:
            file = fetch(statements.unquote(statement.detail, self.backslash_escapes))
            request = self.request(text.replace(statement.detail, "'{{file}}'", 1), Effect.WRITE, _rows(file))
            return self.send(request, partial(self.upstream.query, self.state, turn, sql, file))
        request = self.request(text, effect_of(text, "mysql"))
        live = partial(self.upstream.query, self.state, turn, sql)
        try:
            return self.send(request, live)
        except CassetteMissError:
            if not is_savepoint_or_rollback(sql):
                raise
            self.line.run_unrecorded(live)  # The miss has failed the test already.
            return self.done()

    def steer(self, sql: str, statement: Statement) -> Lines | None:
        """The answer, if the statement is about the session itself."""
        kind, turn = statement.kind, self.turn
        if kind is Kind.BEGIN:
            return self._begin(sql, statement.detail)
        if kind in (Kind.COMMIT, Kind.ROLLBACK):
            return self._end(sql, commits=kind is Kind.COMMIT)
        if kind is Kind.AUTOCOMMIT:
            return self._autocommit(sql, statement.detail == "1")
        if kind is Kind.USE:
            return self.select(statement.detail)
        if kind is Kind.SET:
            return self._set(sql, statement)
        if kind is Kind.PROBE and self._is_settled:
            return self._shared_entry(sql, partial(self.upstream.query, self.state, turn, sql), keep=0)
        if kind is Kind.OPAQUE:
            self._unsettled = turn
            if statement.detail:
                self.shared.unsettled.add(turn)
        return None

    @property
    def _is_settled(self) -> bool:
        """Whether the settings are surely the known ones, so that all tests get the same answers."""
        return self.turn is not self._unsettled and self.turn not in self.shared.unsettled

    def send(self, request: Request, live: Live) -> Lines:
        """Exchange a statement. The server's flags say whether it has opened or ended a transaction."""
        if not self.state.autocommit:
            self.line.begin()
        try:
            lines = self._exchange(request, live)
            if (status := results.status_of(lines)) is not None:
                self._follow(status)
        finally:
            if not self.status & IN_TRANSACTION:
                self.line.end()
        return lines

    def _exchange(self, request: Request, live: Live) -> Lines:
        return list(self.line.exchange(request, lambda: Reply(live())).lines)

    def _follow(self, status: int) -> None:
        if status & IN_TRANSACTION:
            self.line.begin()
        elif self.status & IN_TRANSACTION:
            self.line.end()
            self.state = self.state._replace(epoch=self.state.epoch + 1, begin="")
        if self.state.autocommit != bool(status & AUTOCOMMIT):
            self.state = self.state._replace(autocommit=not self.state.autocommit)
        self.status = status

    def run_unrecorded(self, text: str, live: Live) -> Lines:
        """The server's refusal, or nothing."""
        lines = self.line.run_unrecorded(live)
        if lines is not None and not results.failed(lines):
            return []
        request = self.request(text, Effect.READ, op="refused")
        if lines is None and not self.line.holds(request):
            return []
        return self._exchange(request, lambda: lines or [])

    def enter(self, state: State, text: str) -> Lines:
        """Go into another state, unless the server refuses it."""
        use, turn = self.upstream.use, self.turn
        if refusal := self.run_unrecorded(text, lambda: use(state, turn, lambda connection: [])):
            return refusal
        self.state = state
        return []

    def select(self, name: str) -> Lines:
        target, before = self.link.target(name), self.line.store
        self.line.store = target
        try:
            state = self.state._replace(target=target, selections=self.state.selections + 1)
            return self.enter(state, f"USE {target.name}") or self.done()
        finally:
            if self.state.target is not target:
                self.line.store = before

    def done(self) -> Lines:
        return [{"ok": 0, "status": self.status}]

    def _begin(self, sql: str, how: str) -> Lines:
        if self.status & IN_TRANSACTION and results.failed(lines := self._end("COMMIT", commits=True)):
            return lines
        if refusal := self.enter(self.state._replace(begin=sql), sql):
            return refusal
        self.line.begin(how)
        self.status |= IN_TRANSACTION | (READ_ONLY if "ONLY" in how else 0)
        return self.done()

    def _end(self, sql: str, *, commits: bool) -> Lines:
        self._savepoints = neutral.Savepoints()
        live = partial(self.upstream.query, self.state, self.turn, sql)
        if commits and self.line.has_entries:
            return self.send(self.request("COMMIT", Effect.COMMIT), live)
        if refusal := self.run_unrecorded(sql, live):
            return refusal
        self._follow(self.status & ~(IN_TRANSACTION | READ_ONLY))
        return self.done()

    def _autocommit(self, sql: str, on: bool) -> Lines:
        commits = on and not self.state.autocommit and self.status & IN_TRANSACTION
        if commits and results.failed(lines := self._end("COMMIT", commits=True)):
            return lines
        if refusal := self.enter(self.state._replace(autocommit=on), sql):
            return refusal
        self.status = self.status & ~AUTOCOMMIT | AUTOCOMMIT * on
        return self.done()

    def _set(self, sql: str, statement: Statement) -> Lines:
        live = partial(self.upstream.configure, self.state, self.turn, sql, statement)
        relative = "@@" in sql.partition("=")[2]
        if statement.pure and (self._is_settled or not relative):
            keep = QUOTING if "sql_mode" in statement.variables else 0
            lines = self._shared_entry(sql, live, keep, in_context=relative)
        else:
            lines = self.send(self.request(sql, Effect.WRITE), live)
        if "settings" in lines[0]:
            state = self.state._replace(settings=settings.changed(self.state.settings, lines[0]["settings"]))
            self.state, self._context = state, settings.context(state.settings, state.flags, state.collation)
        return lines

    def _shared_entry(self, sql: str, live: Live, keep: int, *, in_context: bool = True) -> Lines:
        """Of the status, only the flags in `keep` are the statement's doing. The rest are this session's."""

        def shared() -> Reply:
            lines = live()
            if lines[-1].get("lost"):
                raise ConnectionResetError
            return Reply(_with_status(lines, lambda status: status & keep))

        request = Request("mysql", sql, Effect.SHARED, context=self._context * in_context, dialect="mysql")
        lines = list(self.line.exchange(request, shared).lines)
        if not results.failed(lines):
            self.status = self.status & ~keep | (results.status_of(lines) or 0)
        return _with_status(lines, lambda status: self.status)

    def _about_connections(self, sql: str) -> Lines:
        ids, relays, state, turn = self.shared.ids, self.shared.relays, self.state, self.turn

        def work(connection: Connection) -> Lines:
            # No connection has the number 0, so one that is gone cannot be mistaken for someone else's.
            real = ids.replace(sql, lambda number: relay.upstream.id if (relay := relays.get(number)) else 0)
            lines = connection.ask(QUERY, to_bytes(real), self.upstream.waiting)
            return neutral.swap_values(sql, lines, connection.greeting.connection, neutral.OWN_ID)

        text = ids.neutral(sql, self.number, turn)
        kill = neutral.KILL.fullmatch(sql)
        victim = relays.get(int(kill[1])) if kill else None
        request = self.request(text, effect_of(sql, "mysql"))
        lines = self.send(request, partial(self.upstream.use, state, turn, work))
        if victim is not None and victim is not self and not results.failed(lines):
            victim.client.hang_up()
        return neutral.swap_values(sql, lines, neutral.OWN_ID, str(self.number))


def _with_status(lines: Lines, change: Callable[[int], int]) -> Lines:
    return [
        {**line, "status": change(line.get("status", 0))}
        if isinstance(line, dict) and ("status" in line or "error" in line)
        else line
        for line in lines
    ]


def _rows(file: bytes) -> Json:
    return [stored(row) for row in file.split(b"\n")]
