"""Handle one client's messages, from its login until it leaves.

The session keeps the client's prepared statements and portals, and hands each statement to `runner.py`. It
acknowledges Parse, Bind and Close at once, so an error in a statement comes when that is described or run.
Every request gets an answer: if the cassette has none, the client gets an error.
"""

from __future__ import annotations

from collections.abc import Callable

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import Effect
from dbharness.errors import CassetteMissError, HarnessError
from dbharness.proxy.encoding import ProtocolError, to_bytes
from dbharness.proxy.postgres import framing, replies
from dbharness.proxy.postgres.calls import Op, Portal, PostgresStatement, ServerCall
from dbharness.proxy.postgres.framing import Bind, Parse, message
from dbharness.proxy.postgres.relay import PostgresRelay
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.runner import ABORTED, StatementRunner
from dbharness.proxy.postgres.state import FAILED, IDLE, OPEN
from dbharness.proxy.postgres.stream import MessageStream
from dbharness.proxy.postgres.writer import ClientWriter
from dbharness.sql.postgres.statements import PostgresStatementKind, Sql, classify, quote_name

_PARSED, _BOUND, _CLOSED, _NO_DATA = (message(kind) for kind in (b"1", b"2", b"3", b"n"))


class _InvalidRequestError(Exception):
    """A request that the server would refuse without running anything."""

    def __init__(self, code: str, text: str) -> None:
        self.lines = [replies.report("ERROR", code, text)]


def error_reply(severity: str, error: HarnessError) -> Lines:
    """Return the reply that reports the harness's `error` to a client, with this `severity`."""
    text = f"{type(error).__name__}: {error}".encode("utf-8", "backslashreplace").decode()
    return [replies.report(severity, "XX000", text)]


class PostgresSession:
    """The loop that reads from `stream`, runs statements through `relay`, and answers with `writer`."""

    def __init__(self, stream: MessageStream, relay: PostgresRelay, writer: ClientWriter) -> None:
        self._stream, self._relay, self._writer = stream, relay, writer
        self._state = relay.state
        self._runner = StatementRunner(relay, self._copy_in)
        self._statements: dict[str, PostgresStatement] = {}
        self._portals: dict[str, Portal] = {}
        self._skipping = False
        """After an error in the extended protocol, until Sync."""
        self._handlers: dict[bytes, Callable[[bytes], None]] = {
            b"Q": self._query,
            b"P": self._parse,
            b"B": self._bind,
            b"D": self._describe,
            b"E": self._execute,
            b"C": self._close,
            b"S": self._sync,
            b"F": self._function,
            b"H": lambda _: writer.flush(),
            **dict.fromkeys((b"d", b"c", b"f"), lambda _: None),  # What is left of a COPY that failed.
        }

    def serve(self) -> None:
        """Handle messages until the client sends Terminate. Raise `EOFError` if either side hangs up."""
        stream = self._stream
        while True:
            self._writer.wait()
            kind, body = stream.read()
            if kind == b"X":
                return
            if kind not in self._handlers:
                raise ProtocolError(f"no message has the type {kind!r}")
            if self._skipping and kind != b"S":
                continue
            try:
                self._handlers[kind](body)
            except _InvalidRequestError as refusal:
                self._reply(refusal.lines)
            except ProtocolError:
                raise  # It is the client's fault, so it ends the connection and does not fail the test.
            except HarnessError as error:
                self._relay.recorder.cassettes.current.fail(error)
                self._reply(error_reply("ERROR", error), missed=isinstance(error, CassetteMissError))
            if kind in b"QSF":
                self._ready()

    def _reply(self, lines: Lines, *, columns: bool = True, missed: bool = False) -> bool:
        """Send the reply, and return whether the request succeeded."""
        failed = replies.find(lines, "error") is not None
        if failed:
            self._runner.failed(missed=missed)
        self._relay.report_transaction_end()
        self._writer.reply(lines, columns=columns)
        if replies.find(lines[-1:], "closed"):
            self._writer.flush()
            raise EOFError
        if failed:
            self._skipping = True
            self._writer.flush()
        return not failed

    def _ready(self) -> None:
        self._skipping = False
        if (cancelled := self._relay.handle.cancelled).is_set():
            cancelled.clear()
        if self._state.status == IDLE:
            self._portals.clear()
        self._runner.descriptions.synced()
        self._writer.ready()

    def _run(self, call: ServerCall, *, alone: bool = True) -> Lines:
        sql = call.sql
        if (
            sql.kind is PostgresStatementKind.DEALLOCATE
            and self._state.status != FAILED
            and sql.name in self._statements.keys() - {""}
        ):
            del self._statements[sql.name]
            return [{"done": "DEALLOCATE"}]
        lines = self._runner.run(call, alone=alone)
        if (
            sql.kind in (PostgresStatementKind.DEALLOCATE, PostgresStatementKind.DISCARD_ALL)
            and not sql.name
            and replies.find(lines, "done")
        ):
            self._statements.clear()
        return lines

    def _query(self, body: bytes) -> None:
        sql = classify(framing.read_query(body))
        self._statements.pop("", None)
        if self._reply(self._run(ServerCall(Op.QUERY, sql))) and self._state.implicit:
            self._reply(self._runner.sync())

    def _parse(self, body: bytes) -> None:
        name, text, types = Parse.read(body)
        if name and name in self._statements:
            raise _InvalidRequestError("42P05", f'prepared statement "{name}" already exists')
        self._statements[name] = statement = PostgresStatement(classify(text), types)
        self._runner.descriptions.inherit(statement)
        self._writer.add(_PARSED)

    def _statement(self, name: str) -> PostgresStatement:
        if name not in self._statements:
            raise _InvalidRequestError("26000", f'prepared statement "{name}" does not exist')
        return self._statements[name]

    def _bind(self, body: bytes) -> None:
        bind = Bind.read(body)
        self._portals[bind.portal] = Portal(self._statement(bind.statement), bind)
        self._writer.add(_BOUND)

    def _describe(self, body: bytes) -> None:
        is_portal, name = framing.read_subject(body)
        if not is_portal:
            statement = self._statement(name)
            refused = self._runner.refuses(statement.sql)
            lines = [ABORTED] if refused else self._runner.descriptions.describe(statement)
            if name and replies.find(lines, "error"):
                del self._statements[name]  # The server would have refused its Parse.
        elif (portal := self._portals.get(name)) is None:
            call = ServerCall(Op.DESCRIBE_CURSOR, Sql(quote_name(name), verb="fetch"), data=to_bytes(name))
            lines = self._relay.run_recorded(call, Effect.READ)
        elif (following := self._stream.peek())[0] == b"E" and framing.read_execute(following[1])[0] == name:
            self._execute(self._stream.read()[1], describe=True)
            return
        else:
            lines = self._open(portal)
        if self._reply(lines) and not replies.find(lines, "columns"):
            self._writer.add(_NO_DATA)

    def _open(self, portal: Portal) -> Lines:
        """Have the server bind the portal, which fixes the rows that it will see."""
        statement = portal.statement
        if self._runner.refuses(statement.sql):
            return [ABORTED]
        if statement.sql.kind is not PostgresStatementKind.OTHER:
            return self._runner.descriptions.describe(statement)[1:]
        stale = [] if portal.opened else self._runner.descriptions.check(statement)
        portal.opened = True
        return stale or self._relay.run_recorded(
            ServerCall(Op.BIND, statement.sql, portal=portal), Effect.READ, portal.params()
        )

    def _execute(self, body: bytes, *, describe: bool = False) -> None:
        name, limit = framing.read_execute(body)
        if (portal := self._portals.get(name)) is None:
            raise _InvalidRequestError("34000", f'portal "{name}" does not exist')
        statement = portal.statement
        alone = self._state.status == IDLE and self._stream.peek()[0] == b"S"
        checked = portal.opened or self._runner.refuses(statement.sql)
        lines = [] if checked else self._runner.descriptions.check(statement)
        portal.opened = True
        if describe and statement.sql.verb == "copy":
            self._writer.add(_NO_DATA)
            describe = False
        lines = lines or self._run(
            ServerCall(Op.EXECUTE, statement.sql, portal=portal, limit=limit), alone=alone
        )
        portal.rows += limit
        has_no_columns = describe and not any(type(line) is dict and "columns" in line for line in lines)
        if has_no_columns and (replies.find(lines, "done") or replies.find(lines, "empty")):
            self._writer.add(_NO_DATA)
        self._reply(lines, columns=describe)

    def _close(self, body: bytes) -> None:
        is_portal, name = framing.read_subject(body)
        if is_portal:
            self._portals.pop(name, None)
            self._relay.upstream.close_portal(name)
        else:
            self._statements.pop(name, None)
        self._writer.add(_CLOSED)

    def _sync(self, _: bytes) -> None:
        if self._state.implicit:
            self._reply(self._runner.sync())
        for portal in list(self._portals.values()):
            if not portal.opened and self._state.status == OPEN:
                self._reply(self._open(portal), columns=False)

    def _function(self, body: bytes) -> None:
        recorder = self._relay.recorder
        if recorder.mode is not CassetteMode.LIVE:
            raise recorder.refuse(
                "it uses the fast-path calls of libpq's large objects; lo_get() and lo_put() replay"
            )
        self._reply(
            self._relay.run_recorded(
                ServerCall(Op.FUNCTION, Sql("-- function call"), data=body), Effect.WRITE
            )
        )

    def _copy_in(self, lines: Lines) -> tuple[bool, bytes]:
        self._writer.reply(lines)
        self._writer.flush()
        chunks: list[bytes] = []
        while True:
            kind, body = self._stream.read()
            if kind == b"d":
                chunks.append(body)
            elif kind == b"c":
                return True, b"".join(chunks)
            elif kind == b"f":
                return False, to_bytes(framing.read_query(body))
            elif kind == b"X":
                raise EOFError
            elif kind not in b"HS":
                raise ProtocolError(f"a message of type {kind!r} came during a COPY")
