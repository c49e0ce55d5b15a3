"""Decide what each statement needs: an entry on the cassette, the shared chatter, or nothing stored at all.

Transaction control is stored only by its effect: a commit if the transaction has entries, and a rollback to
a savepoint by the number of writes that it undoes. So no savepoint's name, and nothing that a pool sends
between uses, is ever on a cassette.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.effects import effect_of
from dbharness.cassette.model import Effect, Json, Request
from dbharness.cassette.recorder import is_savepoint_or_rollback
from dbharness.errors import CassetteMissError
from dbharness.proxy.postgres import copydata, replies, shared_entries
from dbharness.proxy.postgres.calls import Call, Op
from dbharness.proxy.postgres.descriptions import PING_COLUMNS, Descriptions
from dbharness.proxy.postgres.exchange import TRACK, Exchange
from dbharness.proxy.postgres.handshake_queries import question
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.state import FAILED, IDLE, OPEN
from dbharness.sql.postgres.statements import Kind, Sql, quote_text

CopyIn = Callable[[Lines], tuple[bool, bytes]]
"""Sends the reply so far, and gives whether the client completed its data, and the data or its reason."""

ABORTED = replies.report(
    "ERROR", "25P02", "current transaction is aborted, commands ignored until end of transaction block"
)
_NO_TRANSACTION = replies.report("WARNING", "25P01", "there is no transaction in progress")
_END_A_FAILURE = (Kind.COMMIT, Kind.ROLLBACK, Kind.ROLLBACK_TO, Kind.CONTROL, Kind.BATCH, Kind.EMPTY)
_TAGS = {
    **{kind: kind.name for kind in (Kind.LISTEN, Kind.UNLISTEN, Kind.SAVEPOINT, Kind.RELEASE, Kind.SET)},
    **dict.fromkeys((Kind.RESET, Kind.RESET_ALL, Kind.POOL_RESET), "RESET"),
    Kind.DISCARD_ALL: "DISCARD ALL",
    Kind.DEALLOCATE: "DEALLOCATE ALL",
    Kind.ROLLBACK_TO: "ROLLBACK",
    Kind.BEGIN: "BEGIN",
    Kind.COMMIT: "COMMIT",
    Kind.ROLLBACK: "ROLLBACK",
}
_ROLLBACK_TO = "ROLLBACK TO {{savepoint}}"
_PSYCOPG_BLOCK = "_pg3_1"
"""The savepoint that psycopg's `transaction()` sets for a BEGIN, if a miss left a transaction open."""


class Runner:
    def __init__(self, exchange: Exchange, copy_in: CopyIn) -> None:
        self.descriptions = Descriptions(exchange)
        self._exchange, self._state, self._copy_in = exchange, exchange.state, copy_in
        self._defined: set[str] = set()
        """By the open transaction."""

    def refuses(self, sql: Sql) -> bool:
        return self._state.status == FAILED and sql.kind not in _END_A_FAILURE

    def run(self, call: Call, *, alone: bool = True) -> Lines:
        """Carry out a statement. It is not `alone` if more may follow before a Sync."""
        try:
            return self._run(call, alone)
        except CassetteMissError:
            if not is_savepoint_or_rollback(call.sql.text):
                raise
            return self._despite_miss(call)

    def _despite_miss(self, call: Call) -> Lines:
        """Carry out a rollback or a RELEASE that the cassette lacks. The miss has failed the test already."""
        sql, state = call.sql, self._state
        if sql.kind is Kind.ROLLBACK_TO and state.savepoint(sql.name) is not None:
            return self._bookkeeping(call)
        if sql.kind is Kind.CONTROL and state.status != IDLE:
            modes = state.modes
            self._roll_back()
            if sql.text.lower().rstrip("; \t\r\n").split()[-2:] == ["and", "chain"]:
                self._exchange.settle()
                state.begin(modes)
        return [{"done": _TAGS.get(sql.kind, "ROLLBACK")}]

    def _run(self, call: Call, alone: bool) -> Lines:
        sql, state = call.sql, self._state
        self._exchange.follow_cassette()
        if self.refuses(sql):
            return [ABORTED]
        if sql.kind is not Kind.OTHER and (lines := self._special(call)) is not None:
            return lines
        params = call.portal.params() if call.portal else None
        if (asked := question(sql.text)) is not None:
            return shared_entries.answer(self._exchange, call, asked, params)
        if not alone and state.status == IDLE and sql.verb != "copy":
            state.begin(implicit=True)
        return self._recorded(call, params)

    def sync(self) -> Lines:
        """End the transaction that a pipeline opened without a BEGIN."""
        lines = self._commit(Call(Op.SYNC, Sql("COMMIT")))
        return [line for line in lines if "done" not in line]

    def failed(self, *, missed: bool = False) -> None:
        """The client is being sent an error.

        A miss does not abort a transaction that the client began, since later tests may go on using it.
        """
        if self._state.implicit:
            self._roll_back()
        if not missed:
            self._state.fail()

    def _recorded(self, call: Call, params: Json) -> Lines:
        exchange, sql = self._exchange, call.sql
        live = exchange.line.mode is CassetteMode.LIVE
        effect = Effect.WRITE if live or sql.kind is not Kind.OTHER else effect_of(sql.text, TRACK)
        lines = exchange.stored(call, effect, params)
        sent: Lines = []
        while request := replies.find(lines[-1:], "copy in"):
            sent += lines
            complete, data = self._copy_in(lines)
            call = Call(Op.COPY if complete else Op.COPY_FAIL, sql, data=data, binary=request["binary"])
            rows = copydata.read(data, call.binary) if complete and not live else None
            lines = exchange.stored(call, Effect.WRITE, rows)
        if sql.kind is not Kind.OTHER or sql.defines:
            self._follow(sql, sent + lines)
        if effect is Effect.WRITE and self._state.status != IDLE:
            self._state.writes += 1
        return lines

    def _follow(self, sql: Sql, lines: Lines) -> None:
        """Take in what a recorded statement, or each of several, did to the session."""
        exchange, state = self._exchange, self._state
        done = sum(isinstance(line, dict) and "done" in line for line in lines)
        if sql.parts and state.status == IDLE:
            state.begin(implicit=True)
        for part in sql.each[:done]:
            if part.kind is Kind.CONTROL and part.verb not in ("begin", "start"):
                modes = state.modes
                state.end(commit=part.verb not in ("rollback", "abort"))
                state.begin(modes)  # For AND CHAIN. The status below ends it if there was none.
            state.apply(part)
            if part.defines:
                self._define(part.defines, part.text)
                self._defined.add(part.defines)
        if line := replies.find(lines, "status"):
            if line["status"] == IDLE:
                state.end(commit=not replies.find(lines, "error"))
            else:
                state.status, state.implicit = line["status"], state.implicit and sql.kind is Kind.BATCH
        if state.status == IDLE:
            self._defined.clear()
        exchange.settle()

    def _define(self, name: str, text: str) -> None:
        exchange = self._exchange
        exchange.registry.define(exchange.follow_cassette(), exchange.line.store.label, name, text)

    def _special(self, call: Call) -> Lines | None:
        """`None` if the statement is recorded like any other, as it is where the server would object."""
        sql, state = call.sql, self._state
        explicit = state.status != IDLE and not state.implicit
        match sql.kind:
            case Kind.EMPTY:
                return self._exchange.last_words() or [{"empty": True}]
            case Kind.PING:
                return self._exchange.last_words() or [PING_COLUMNS, ["1"], {"done": "SELECT 1"}]
            case Kind.BEGIN if state.status == IDLE:
                state.begin(sql.value)  # The server gets it with the first statement.
                return [{"done": "BEGIN" if sql.verb == "begin" else "START TRANSACTION"}]
            case Kind.COMMIT | Kind.ROLLBACK if state.status == IDLE:
                return [_NO_TRANSACTION, {"done": sql.kind.name}]
            case Kind.COMMIT if state.status == OPEN:
                return self._commit(call)
            case Kind.COMMIT | Kind.ROLLBACK:
                self._roll_back()
                return [*[_NO_TRANSACTION] * (not explicit), {"done": "ROLLBACK"}]
            case Kind.RELEASE if self._stands_for_commit(sql):
                return self._commit(replace(call, op=Op.QUERY, portal=None))
            case Kind.ROLLBACK_TO if sql.name == _PSYCOPG_BLOCK and self._exchange.line.left_open:
                return self._bookkeeping(call)
            case Kind.ROLLBACK_TO if (index := state.savepoint(sql.name)) is not None:
                return self._roll_back_to(call, state.writes - state.savepoints[index].writes)
            case Kind.SET_CONFIG:
                return self._set_config(call)
            case Kind.SET if "." not in sql.name and sql.name != "application_name":
                return self._applied(sql, shared_entries.setting(self._exchange, call, None))
            case Kind.BATCH if call.op is Op.QUERY and all(part.kind in _TAGS for part in sql.parts):
                return self._one_by_one(sql.parts)
        return self._bookkeeping(call) if self._cannot_fail(sql, explicit) else None

    def _stands_for_commit(self, release: Sql) -> bool:
        """Whether it ends a psycopg block that was a transaction when recorded, and is a savepoint now."""
        line = self._exchange.line
        if release.name != _PSYCOPG_BLOCK or not line.left_open or line.mode is not CassetteMode.REPLAY:
            return False
        return line.has_entries and line.holds(Request(TRACK, "COMMIT", Effect.COMMIT, dialect=TRACK))

    def _cannot_fail(self, sql: Sql, explicit: bool) -> bool:
        state = self._state
        conditions = {
            Kind.BEGIN: state.implicit,
            Kind.SAVEPOINT: explicit,
            Kind.RELEASE: state.savepoint(sql.name) is not None,
            Kind.ROLLBACK_TO: False,
            Kind.DISCARD_ALL: state.status == IDLE,
            Kind.DEALLOCATE: not sql.name,
        }
        return conditions.get(sql.kind, sql.kind in _TAGS)

    def _bookkeeping(self, call: Call) -> Lines:
        sql = call.sql
        lines = self._exchange.run_unrecorded(call)
        if lines is None:
            lines = [{"done": _TAGS[sql.kind]}]
            if sql.kind is Kind.SET and sql.name == "application_name":
                lines.append({"setting": sql.name, "value": sql.value.strip("'\"")})
        return self._applied(sql, lines)

    def _applied(self, sql: Sql, lines: Lines) -> Lines:
        if replies.find(lines, "done"):
            self._state.apply(sql)
        return lines

    def _one_by_one(self, parts: tuple[Sql, ...]) -> Lines:
        lines: Lines = []
        for part in parts:
            lines += self.run(Call(Op.QUERY, part))
            self._exchange.settle()
            if replies.find(lines, "error") or replies.find(lines, "closed"):
                break
        return lines

    def _set_config(self, call: Call) -> Lines:
        exchange, sql = self._exchange, call.sql
        params = call.portal.params() if call.portal else None
        if "." in sql.name:  # The application's own, whose values are its data.
            lines = exchange.stored(call, Effect.WRITE, params, exchange.state.settings.context)
        else:
            lines = shared_entries.setting(exchange, call, params)
        if sql.value == "$1":
            value = str(params[0] or "") if params else ""
            text = f"SELECT set_config({quote_text(sql.name)}, {quote_text(value)}, false)"
            sql = replace(sql, text=text, value=f"'{value}'")
        return self._applied(sql, lines)

    def _commit(self, call: Call) -> Lines:
        exchange = self._exchange
        try:
            if exchange.line.has_entries:
                lines = exchange.stored(replace(call, shown="COMMIT"), Effect.COMMIT, context="")
            else:
                lines = exchange.run_unrecorded(call) or [{"done": _TAGS[Kind.COMMIT]}]
        except Exception:
            self._roll_back()
            raise
        if replies.find(lines, "error"):
            self._roll_back()
        else:
            self._state.end(commit=True)
            self._defined.clear()
        return lines

    def _roll_back(self) -> None:
        self._exchange.abandon()
        self._state.end(commit=False)
        while self._defined:
            self._define(self._defined.pop(), "ROLLBACK")

    def _roll_back_to(self, call: Call, undone: int) -> Lines:
        if not undone or self._exchange.line.mode is CassetteMode.LIVE:
            return self._bookkeeping(call)
        for name in self._defined:
            self._define(name, _ROLLBACK_TO)
        lines = self._exchange.stored(replace(call, shown=_ROLLBACK_TO), Effect.WRITE, {"undoes": undone}, "")
        return self._applied(call.sql, lines)
