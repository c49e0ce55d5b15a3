"""Pass one MySQL client's statements through its recorder, and track what they do to its session.

The recorder decides whether a request is answered by the server or by the cassette. So each request comes
with a function, called `live` here, that runs it on the server. Either way the answer is a list of reply
lines, whose status flags say whether a transaction is open.

Pools begin transactions, roll them back and commit empty ones as they see fit. Such statements change the
tracked state, and are stored only when the server refuses them. A driver's questions about the server, and a
SET of plain values, are stored once for all tests, as shared entries.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary, WeakSet

from dbharness.cassette.cassette import Cassette
from dbharness.cassette.effects import effect_of
from dbharness.cassette.matching.state_facts import AUTOCOMMIT as AUTOCOMMIT_STATE
from dbharness.cassette.model import Effect, Json, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder, is_savepoint_or_rollback
from dbharness.errors import CassetteMissError
from dbharness.proxy import acceptance
from dbharness.proxy.encoding import stored, to_bytes
from dbharness.proxy.mysql import handshake, placeholders, results, settings
from dbharness.proxy.mysql.connection import QUERY, MysqlConnection
from dbharness.proxy.mysql.results import AUTOCOMMIT, IN_TRANSACTION, QUOTING, READ_ONLY
from dbharness.proxy.mysql.upstream import MysqlSessionState, MysqlUpstream
from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.sockets import ClientSocket, has_closed
from dbharness.proxy.upstream import UpstreamGroup
from dbharness.sql.mysql import statements
from dbharness.sql.mysql.statements import MysqlStatementKind, Statement

Lines = list[Json]
Live = Callable[[], Lines]
_NO_BACKSLASH_ESCAPES = 0x200


@dataclass
class MysqlSharedState:
    """What all the clients in a process have in common."""

    ids: placeholders.ConnectionIds = field(default_factory=placeholders.ConnectionIds)
    relays: dict[int, MysqlRelay] = field(default_factory=dict)
    """The relay of each connected client, by its connection id."""
    upstreams: UpstreamGroup = field(default_factory=UpstreamGroup)
    changed_globals: WeakSet[Cassette] = field(default_factory=WeakSet)
    """The cassettes in which the server's own settings were changed."""
    descriptions: WeakKeyDictionary[Cassette, dict[object, tuple[threading.Lock, Lines]]] = field(
        default_factory=WeakKeyDictionary
    )
    """The descriptions of prepared statements that each cassette has stored or replayed so far."""


class MysqlRelay:
    """The requests and the tracked state of one logged-in client.

    `incoming` and `client` are its connection, and `number` is its connection id. `state` and `status` are
    the session's state and the server's status flags at the login. `shared` is common to all clients.
    """

    def __init__(
        self,
        incoming: ClientConnection,
        shared: MysqlSharedState,
        client: ClientSocket,
        number: int,
        state: MysqlSessionState,
        status: int,
    ) -> None:
        self.incoming, self.shared, self.client, self.number = incoming, shared, client, number
        self.state, self.status = state, status
        self.recorder = ConnectionRecorder(incoming.cassettes, state.target)
        self.recorder.tracker.has_closed = partial(has_closed, client.socket)
        self.recorder.tracker.protocol_state = self._autocommit_in_transaction
        self.upstream = MysqlUpstream(shared.upstreams, client)
        self._context = settings.context(state.settings, state.flags, state.collation)
        self._savepoints = placeholders.SavepointNames()
        self._unknown_settings_in: Cassette | None = None

    @property
    def cassette(self) -> Cassette:
        """The cassette that is current."""
        return self.incoming.cassettes.current

    @property
    def backslash_escapes(self) -> bool:
        """Whether a backslash escapes the next character in this session's strings."""
        return not self.status & _NO_BACKSLASH_ESCAPES

    def _autocommit_in_transaction(self, request: Request) -> dict[str, list[str]]:
        """A reply holds the autocommit flag, which inside a transaction can be either on or off."""
        if self.state.autocommit and self.recorder.in_transaction:
            return {AUTOCOMMIT_STATE: ["on"]}
        return {}

    def request(self, text: str, effect: Effect, params: Json = None, op: str = "") -> Request:
        """Return the request for the statement `text`, with this session's settings as its context.

        `effect` says whether it reads or writes. `params` are a prepared statement's values or a local file's
        lines. `op` names the kind of request, unless it is a plain query.
        """
        flags = self.state.flags
        context = []
        if self._context:
            context.append(self._context)
        if effect is Effect.WRITE and flags & handshake.FOUND_ROWS:
            context.append("FOUND_ROWS")
        if not flags & handshake.MULTI_STATEMENTS and ";" in text.rstrip("; \t\r\n"):
            context.append("one statement")
        return Request("mysql", text, effect, params, op, ", ".join(context), "mysql")

    def query(self, sql: str, fetch: Callable[[str], bytes]) -> Lines:
        """Answer `sql`, which may hold several statements. `fetch` gets a local file from the client."""
        if ";" not in sql or not self.state.flags & handshake.MULTI_STATEMENTS:
            return self._statement(sql, fetch)
        lines: Lines = []
        for piece in statements.split(sql, self.backslash_escapes):
            lines += self._statement(piece, fetch)
            if results.failed(lines):
                break
        return lines

    def _statement(self, sql: str, fetch: Callable[[str], bytes]) -> Lines:
        statement, cassette = statements.classify(sql), self.cassette
        kind, text = statement.kind, statements.readable(sql, self.backslash_escapes)
        if kind is MysqlStatementKind.PLAIN:
            if placeholders.mentions_connections(sql):
                return self._run_with_connection_ids(sql)
        elif (lines := self.run_session_statement(sql, statement)) is not None:
            return lines
        elif kind is MysqlStatementKind.SAVEPOINT:
            text = sql.replace(
                statement.detail,
                self._savepoints.placeholder(statement.detail, (cassette, self.state.transaction)),
            )
        elif kind is MysqlStatementKind.LOCAL_FILE and self.state.flags & handshake.LOCAL_FILES:
            file = fetch(statements.unquote(statement.detail, self.backslash_escapes))
            request = self.request(text.replace(statement.detail, "'{{file}}'", 1), Effect.WRITE, _rows(file))
            return self.send(request, partial(self.upstream.query, self.state, cassette, sql, file))
        request = self.request(text, effect_of(text, "mysql"))
        live = partial(self.upstream.query, self.state, cassette, sql)
        opens = kind is MysqlStatementKind.SAVEPOINT and not self.state.autocommit
        continues = self.status & IN_TRANSACTION and (
            kind is MysqlStatementKind.SAVEPOINT or request.effect is Effect.READ
        )
        try:
            if opens or continues:
                return self.send(request, partial(_in_transaction, live))
            return self.send(request, live)
        except CassetteMissError:
            if not is_savepoint_or_rollback(sql):
                raise
            self.recorder.run_unrecorded(live)  # The miss has failed the test already.
            return self.ok_reply()

    def run_session_statement(self, sql: str, statement: Statement) -> Lines | None:
        """Answer `sql` if it concerns the session itself, and otherwise return `None`.

        `statement` is its classification.
        """
        kind, cassette = statement.kind, self.cassette
        if kind is MysqlStatementKind.BEGIN:
            return self._begin(sql, statement.detail)
        if kind in (MysqlStatementKind.COMMIT, MysqlStatementKind.ROLLBACK):
            return self._end(sql, commits=kind is MysqlStatementKind.COMMIT)
        if kind is MysqlStatementKind.AUTOCOMMIT:
            return self._autocommit(sql, statement.detail == "1")
        if kind is MysqlStatementKind.USE:
            return self.select(statement.detail)
        if kind is MysqlStatementKind.SET:
            return self._set(sql, statement)
        if kind is MysqlStatementKind.PROBE and self._settings_are_known:
            return self._shared_entry(sql, partial(self.upstream.query, self.state, cassette, sql), keep=0)
        if kind is MysqlStatementKind.OPAQUE:
            self._unknown_settings_in = cassette
            if statement.detail:
                self.shared.changed_globals.add(cassette)
        return None

    @property
    def _settings_are_known(self) -> bool:
        """Whether nothing has changed the settings unseen, so that all tests get the same answers."""
        return (
            self.cassette is not self._unknown_settings_in
            and self.cassette not in self.shared.changed_globals
        )

    def send(self, request: Request, live: Live) -> Lines:
        """Return the reply to `request`, and note whether it opened or ended a transaction.

        `live` runs the request on the server.
        """
        if not self.state.autocommit:
            self.recorder.begin()
        try:
            lines = self._exchange(request, live)
            if (status := results.status_of(lines)) is not None:
                self._apply_status(status)
        finally:
            if not self.status & IN_TRANSACTION:
                self.recorder.end()
        return lines

    def _exchange(self, request: Request, live: Live) -> Lines:
        return list(self.recorder.exchange(request, lambda: Reply(live())).lines)

    def _apply_status(self, status: int) -> None:
        if status & IN_TRANSACTION:
            self.recorder.begin()
        elif self.status & IN_TRANSACTION:
            self.recorder.end()
            self.state = self.state._replace(transaction=self.state.transaction + 1, begin="")
        if self.state.autocommit != bool(status & AUTOCOMMIT):
            self.state = self.state._replace(autocommit=not self.state.autocommit)
        self.status = status

    def run_unrecorded(self, text: str, live: Live, *, refusable: bool = False) -> Lines:
        """Run `live` if a server is in use, and return the server's refusal or else an empty list.

        Only a refusal is stored, under `text`, so that replay can repeat it. If the statement is
        `refusable`, replay misses unless it has that refusal or a server has accepted the statement.
        """
        request = self.request(text, Effect.READ, op="refused")
        if refusable and (self.recorder.is_synced or not self.recorder.holds(request)):
            lines = acceptance.run(self.recorder, "mysql", text, live, lambda got: not results.failed(got))
        else:
            lines = self.recorder.run_unrecorded(live)
        if lines is not None and not results.failed(lines):
            return []
        if lines is None and not self.recorder.holds(request):
            return []
        return self._exchange(request, lambda: lines or [])

    def enter(self, state: MysqlSessionState, text: str, *, refusable: bool = False) -> Lines:
        """Change to `state`, as the statement `text` asks. Return the server's refusal, or an empty list.

        `refusable` is as for `run_unrecorded`.
        """
        live = partial(self.upstream.use, state, self.cassette, lambda connection: [])
        if refusal := self.run_unrecorded(text, live, refusable=refusable):
            return refusal
        self.state = state
        return []

    def select(self, name: str) -> Lines:
        """Answer a request to use the database `name`."""
        target, before = self.incoming.target(name), self.recorder.store
        self.recorder.store = target
        try:
            state = self.state._replace(target=target, use_count=self.state.use_count + 1)
            return self.enter(state, f"USE {target.name}", refusable=True) or self.ok_reply()
        finally:
            if self.state.target is not target:
                self.recorder.store = before

    def ok_reply(self) -> Lines:
        """Return a plain OK with the session's status."""
        return [{"ok": 0, "status": self.status}]

    def _begin(self, sql: str, how: str) -> Lines:
        if self.status & IN_TRANSACTION and results.failed(lines := self._end("COMMIT", commits=True)):
            return lines
        if refusal := self.enter(self.state._replace(begin=sql), sql, refusable="," in how):
            return refusal
        self.recorder.begin(how)
        label, snapshot = self.recorder.store.label, "SNAPSHOT" in how
        self.recorder.tracker.note_mysql_begin(self.cassette, label, self._context, snapshot=snapshot)
        self.status |= IN_TRANSACTION
        if "ONLY" in how:
            self.status |= READ_ONLY
        return self.ok_reply()

    def _end(self, sql: str, *, commits: bool) -> Lines:
        self._savepoints = placeholders.SavepointNames()
        self.recorder.tracker.forget_next_level()
        live = partial(self.upstream.query, self.state, self.cassette, sql)
        if commits and self.recorder.has_entries:
            return self.send(self.request("COMMIT", Effect.COMMIT), live)
        if refusal := self.run_unrecorded(sql, live):
            return refusal
        self._apply_status(self.status & ~(IN_TRANSACTION | READ_ONLY))
        return self.ok_reply()

    def _autocommit(self, sql: str, on: bool) -> Lines:
        commits = on and not self.state.autocommit and self.status & IN_TRANSACTION
        if commits and results.failed(lines := self._end("COMMIT", commits=True)):
            return lines
        if refusal := self.enter(self.state._replace(autocommit=on), sql):
            return refusal
        if on:
            self.status |= AUTOCOMMIT
        else:
            self.status &= ~AUTOCOMMIT
        return self.ok_reply()

    def _set(self, sql: str, statement: Statement) -> Lines:
        live = partial(self.upstream.configure, self.state, self.cassette, sql, statement)
        relative = "@@" in sql.partition("=")[2]
        if statement.pure and (self._settings_are_known or not relative):
            keep = QUOTING if "sql_mode" in statement.variables else 0
            lines = self._shared_entry(sql, live, keep, in_context=relative)
        else:
            lines = self.send(self.request(sql, Effect.WRITE), live)
        if "settings" in lines[0]:
            state = self.state._replace(settings=settings.changed(self.state.settings, lines[0]["settings"]))
            self.state, self._context = state, settings.context(state.settings, state.flags, state.collation)
        return lines

    def _shared_entry(self, sql: str, live: Live, keep: int, *, in_context: bool = True) -> Lines:
        """Answer `sql` through an entry that all tests share.

        Of the stored status, only the flags in `keep` are the statement's doing. The rest come from this
        session.
        """

        def shared() -> Reply:
            lines = live()
            if lines[-1].get("lost"):
                raise ConnectionResetError
            return Reply(_with_status(lines, lambda status: status & keep))

        context = self._context if in_context else ""
        request = Request("mysql", sql, Effect.SHARED, context=context, dialect="mysql")
        lines = list(self.recorder.exchange(request, shared).lines)
        if not results.failed(lines):
            self.status = self.status & ~keep | (results.status_of(lines) or 0)
        return _with_status(lines, lambda status: self.status)

    def _run_with_connection_ids(self, sql: str) -> Lines:
        ids, relays, state, cassette = self.shared.ids, self.shared.relays, self.state, self.cassette

        def work(connection: MysqlConnection) -> Lines:
            # No connection has the number 0, so one that is gone cannot be mistaken for someone else's.
            real = ids.replace(sql, lambda number: relay.upstream.id if (relay := relays.get(number)) else 0)
            lines = connection.ask(QUERY, to_bytes(real), self.upstream.waiting_client)
            return placeholders.swap_values(sql, lines, connection.greeting.connection, placeholders.OWN_ID)

        text = ids.with_placeholders(sql, self.number, cassette)
        kill = placeholders.KILL.fullmatch(sql)
        victim = relays.get(int(kill[1])) if kill else None
        request = self.request(text, effect_of(sql, "mysql"))
        lines = self.send(request, partial(self.upstream.use, state, cassette, work))
        if victim is not None and victim is not self and not results.failed(lines):
            victim.client.hang_up()
        return placeholders.swap_values(sql, lines, placeholders.OWN_ID, str(self.number))


def _with_status(lines: Lines, change: Callable[[int], int]) -> Lines:
    return [
        {**line, "status": change(line.get("status", 0))}
        if isinstance(line, dict) and ("status" in line or "error" in line)
        else line
        for line in lines
    ]


def _in_transaction(live: Live) -> Lines:
    """Run a statement that leaves a transaction open, and say so in its reply.

    With autocommit off, the server sets that flag only once a table has been used. In a transaction that
    several tests share, the reply would then depend on the earlier tests. A failure keeps the server's flags,
    since a deadlock ends the transaction.
    """
    lines = live()
    if results.failed(lines):
        return lines
    return _with_status(lines, lambda status: status | IN_TRANSACTION)


def _rows(file: bytes) -> Json:
    return [stored(row) for row in file.split(b"\n")]
