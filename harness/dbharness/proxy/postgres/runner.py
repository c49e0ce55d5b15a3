"""Decide where each statement is stored: in the test's cassette, in the entries that all tests share, or
nowhere.

The runner also keeps the session's state up to date with each statement. Transaction control is stored only
by its effect: a commit if the transaction has entries, and a rollback to a savepoint as the number of writes
that it undoes. So a cassette never holds a savepoint's name, or what a pool sends between two uses of a
connection.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.effects import effect_of
from dbharness.cassette.model import Effect, Json, Request
from dbharness.cassette.recorder import is_savepoint_or_rollback
from dbharness.errors import CassetteMissError
from dbharness.proxy.postgres import controller_statements, copydata, replies, shared_entries
from dbharness.proxy.postgres.calls import Op, ServerCall
from dbharness.proxy.postgres.descriptions import PING_COLUMNS, StatementDescriptions
from dbharness.proxy.postgres.handshake_queries import handshake_query
from dbharness.proxy.postgres.relay import TRACK, PostgresRelay, without_ids
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.state import FAILED, IDLE, OPEN
from dbharness.sql.postgres.statements import (
    PostgresStatementKind,
    Sql,
    local_setting,
    quote_name,
    quote_text,
)

CopyIn = Callable[[Lines], tuple[bool, bytes]]
"""Sends the reply so far, and gives whether the client completed its data, and the data or its reason."""

ABORTED = replies.report(
    "ERROR", "25P02", "current transaction is aborted, commands ignored until end of transaction block"
)
_NO_TRANSACTION = replies.report("WARNING", "25P01", "there is no transaction in progress")
_END_A_FAILURE = (
    PostgresStatementKind.COMMIT,
    PostgresStatementKind.ROLLBACK,
    PostgresStatementKind.ROLLBACK_TO,
    PostgresStatementKind.CONTROL,
    PostgresStatementKind.BATCH,
    PostgresStatementKind.EMPTY,
)
_TAGS = {
    **{
        kind: kind.name
        for kind in (
            PostgresStatementKind.LISTEN,
            PostgresStatementKind.UNLISTEN,
            PostgresStatementKind.SAVEPOINT,
            PostgresStatementKind.RELEASE,
            PostgresStatementKind.SET,
        )
    },
    **dict.fromkeys(
        (PostgresStatementKind.RESET, PostgresStatementKind.RESET_ALL, PostgresStatementKind.POOL_RESET),
        "RESET",
    ),
    PostgresStatementKind.DISCARD_ALL: "DISCARD ALL",
    PostgresStatementKind.DEALLOCATE: "DEALLOCATE ALL",
    PostgresStatementKind.ROLLBACK_TO: "ROLLBACK",
    PostgresStatementKind.BEGIN: "BEGIN",
    PostgresStatementKind.COMMIT: "COMMIT",
    PostgresStatementKind.ROLLBACK: "ROLLBACK",
}
_PLAIN_VALUE = re.compile(r"'(?:[^']|'')*'|-?\d+(?:\.\d+)?|\"[^\"]+\"|[A-Za-z_]+\d\w*")
"""A string, a number, or a name that is no keyword. If one is valid in a SET, they all are."""
_ROLLBACK_TO = "ROLLBACK TO {{savepoint}}"
_PSYCOPG_BLOCK = "_pg3_1"
"""The savepoint that psycopg's `transaction()` sets for a BEGIN, if a miss left a transaction open."""


class StatementRunner:
    """The runner of one session's statements through `relay`. `copy_in` reads a COPY's data."""

    def __init__(self, relay: PostgresRelay, copy_in: CopyIn) -> None:
        self.descriptions = StatementDescriptions(relay)
        self._relay, self._state, self._copy_in = relay, relay.state, copy_in
        self._defined: set[str] = set()
        """The names of the objects that the open transaction has created or changed."""

    def refuses(self, sql: Sql) -> bool:
        """Return whether the server would refuse `sql` because the transaction has failed."""
        return self._state.status == FAILED and sql.kind not in _END_A_FAILURE

    def run(self, call: ServerCall, *, alone: bool = True) -> Lines:
        """Carry out `call` and return its reply. It is not `alone` if more may follow before a Sync."""
        try:
            return self._run(call, alone)
        except CassetteMissError:
            if not is_savepoint_or_rollback(call.sql.text):
                raise
            return self._despite_miss(call)

    def _despite_miss(self, call: ServerCall) -> Lines:
        """Carry out a rollback or a RELEASE that the cassette lacks. The miss has failed the test already."""
        sql, state = call.sql, self._state
        if sql.kind is PostgresStatementKind.ROLLBACK_TO and state.savepoint(sql.name) is not None:
            return self._run_unrecorded(call)
        if sql.kind is PostgresStatementKind.CONTROL and state.status != IDLE:
            modes = state.modes
            self._roll_back()
            if sql.text.lower().rstrip("; \t\r\n").split()[-2:] == ["and", "chain"]:
                self._relay.report_transaction_end()
                state.begin(modes)
        return [{"done": _TAGS.get(sql.kind, "ROLLBACK")}]

    def _run(self, call: ServerCall, alone: bool) -> Lines:
        sql, state = call.sql, self._state
        self._relay.follow_cassette()
        if self.refuses(sql):
            return [ABORTED]
        if sql.kind is not PostgresStatementKind.OTHER and (lines := self._run_special(call)) is not None:
            return lines
        params = call.portal.params() if call.portal else None
        if (asked := handshake_query(sql.text)) is not None:
            return shared_entries.answer(self._relay, call, asked, params)
        if controller_statements.is_shared(self._relay.recorder.store, sql.text):
            return self._relay.run_recorded(call, Effect.SHARED, params)
        if not alone and state.status == IDLE and sql.verb != "copy":
            state.begin(implicit=True)
        return self._recorded(call, params)

    def sync(self) -> Lines:
        """End the transaction that a pipeline opened without a BEGIN."""
        lines = self._commit(ServerCall(Op.SYNC, Sql("COMMIT")))
        return [line for line in lines if "done" not in line]

    def failed(self, *, missed: bool = False) -> None:
        """Update the transaction because the client is being sent an error.

        If the error is a cassette miss (`missed`), a transaction that the client began is not aborted, since
        later tests may go on using it.
        """
        if self._state.implicit:
            self._roll_back()
        if not missed:
            self._state.fail()

    def _recorded(self, call: ServerCall, params: Json) -> Lines:
        relay, sql = self._relay, call.sql
        live = relay.recorder.mode is CassetteMode.LIVE
        effect = (
            Effect.WRITE
            if live or sql.kind is not PostgresStatementKind.OTHER
            else effect_of(sql.text, TRACK)
        )
        lines = relay.run_recorded(call, effect, params)
        sent: Lines = []
        while request := replies.find(lines[-1:], "copy in"):
            sent += lines
            complete, data = self._copy_in(lines)
            call = ServerCall(Op.COPY if complete else Op.COPY_FAIL, sql, data=data, binary=request["binary"])
            rows = copydata.read(data, call.binary) if complete and not live else None
            lines = relay.run_recorded(call, Effect.WRITE, rows)
        if sql.kind is not PostgresStatementKind.OTHER or sql.defines:
            self._apply_recorded(sql, sent + lines)
        if effect is Effect.WRITE and self._state.status != IDLE:
            self._state.writes += 1
            if (name := local_setting(sql.text)) and replies.find(lines, "done"):
                self._state.set_local(name)
        return lines

    def _apply_recorded(self, sql: Sql, lines: Lines) -> None:
        """Apply to the session's state what a recorded statement, or each of a batch, did."""
        relay, state = self._relay, self._state
        done = sum(isinstance(line, dict) and "done" in line for line in lines)
        if sql.parts and state.status == IDLE:
            state.begin(implicit=True)
        for part in sql.each[:done]:
            if part.kind is PostgresStatementKind.CONTROL and part.verb not in ("begin", "start"):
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
                state.status, state.implicit = (
                    line["status"],
                    state.implicit and sql.kind is PostgresStatementKind.BATCH,
                )
        if state.status == IDLE:
            self._defined.clear()
        relay.report_transaction_end()

    def _define(self, name: str, text: str) -> None:
        relay = self._relay
        relay.registry.define(relay.follow_cassette(), relay.recorder.store.label, name, text)

    def _run_special(self, call: ServerCall) -> Lines | None:
        """Carry out a statement that is about the session and not about data.

        Return `None` if it must be recorded like any other, as it must where the server would object to it.
        """
        sql, state = call.sql, self._state
        explicit = state.status != IDLE and not state.implicit
        if (lines := self._run_transaction_control(call, explicit)) is not None:
            return lines
        match sql.kind:
            case PostgresStatementKind.EMPTY:
                return self._relay.closing_error() or [{"empty": True}]
            case PostgresStatementKind.PING:
                return self._relay.closing_error() or [PING_COLUMNS, ["1"], {"done": "SELECT 1"}]
            case PostgresStatementKind.SET_CONFIG:
                return self._set_config(call)
            case PostgresStatementKind.SET if "." not in sql.name and sql.name != "application_name":
                return self._applied(sql, shared_entries.setting(self._relay, call, None))
            case PostgresStatementKind.BATCH if call.op is Op.QUERY and all(
                part.kind in _TAGS for part in sql.parts
            ):
                return self._one_by_one(sql.parts)
        return self._run_unrecorded(call) if self._cannot_fail(sql, explicit) else None

    def _run_transaction_control(self, call: ServerCall, explicit: bool) -> Lines | None:
        """Begin or end a transaction or a savepoint. Return `None` if no rule here applies."""
        sql, state = call.sql, self._state
        match sql.kind:
            case PostgresStatementKind.BEGIN if state.status == IDLE:
                state.begin(sql.value)  # The server gets it with the first statement.
                return [{"done": "BEGIN" if sql.verb == "begin" else "START TRANSACTION"}]
            case PostgresStatementKind.COMMIT | PostgresStatementKind.ROLLBACK if state.status == IDLE:
                return [_NO_TRANSACTION, {"done": sql.kind.name}]
            case PostgresStatementKind.COMMIT if state.status == OPEN:
                return self._commit(call)
            case PostgresStatementKind.COMMIT | PostgresStatementKind.ROLLBACK:
                self._roll_back()
                if explicit:
                    return [{"done": "ROLLBACK"}]
                return [_NO_TRANSACTION, {"done": "ROLLBACK"}]
            case PostgresStatementKind.RELEASE if self._stands_for_commit(sql):
                return self._commit(replace(call, op=Op.QUERY, portal=None))
            case PostgresStatementKind.ROLLBACK_TO if (
                sql.name == _PSYCOPG_BLOCK and self._relay.recorder.left_open
            ):
                return self._run_unrecorded(call)
            case PostgresStatementKind.ROLLBACK_TO if (index := state.savepoint(sql.name)) is not None:
                return self._roll_back_to(call, state.writes - state.savepoints[index].writes)
        return None

    def _stands_for_commit(self, release: Sql) -> bool:
        """Return whether it ends a psycopg block that was recorded as a transaction."""
        recorder = self._relay.recorder
        if (
            release.name != _PSYCOPG_BLOCK
            or not recorder.left_open
            or recorder.mode is not CassetteMode.REPLAY
        ):
            return False
        return recorder.has_entries and recorder.holds(Request(TRACK, "COMMIT", Effect.COMMIT, dialect=TRACK))

    def _cannot_fail(self, sql: Sql, explicit: bool) -> bool:
        state = self._state
        conditions = {
            PostgresStatementKind.BEGIN: state.implicit,
            PostgresStatementKind.SAVEPOINT: explicit,
            PostgresStatementKind.RELEASE: state.savepoint(sql.name) is not None,
            PostgresStatementKind.ROLLBACK_TO: False,
            PostgresStatementKind.DISCARD_ALL: state.status == IDLE,
            PostgresStatementKind.DEALLOCATE: not sql.name,
        }
        return conditions.get(sql.kind, sql.kind in _TAGS)

    def _run_unrecorded(self, call: ServerCall) -> Lines:
        sql = call.sql
        lines = self._relay.run_unrecorded(call, _refusable_form(sql))
        if lines is None:
            lines = [{"done": _TAGS[sql.kind]}]
            if sql.kind is PostgresStatementKind.SET and sql.name == "application_name":
                lines.append({"setting": sql.name, "value": sql.value.strip("'\"")})
        if replies.find(lines, "done"):
            self._tell_tracker(sql)
        return self._applied(sql, lines)

    def _tell_tracker(self, sql: Sql) -> None:
        """Report what a statement that is not stored has done to the state on which later answers depend."""
        tracker, cassette = self._relay.recorder.tracker, self._relay.follow_cassette()
        if sql.kind is PostgresStatementKind.DISCARD_ALL:
            tracker.close()
        elif sql.kind is PostgresStatementKind.POOL_RESET:
            tracker.release_named_locks()
        elif sql.kind is PostgresStatementKind.ROLLBACK_TO:
            tracker.note_partial_rollback()
        elif sql.kind is PostgresStatementKind.LISTEN:
            tracker.note_listen(cassette, self._relay.recorder.store.label, without_ids(sql.name))

    def _applied(self, sql: Sql, lines: Lines) -> Lines:
        if replies.find(lines, "done"):
            self._state.apply(sql)
        return lines

    def _one_by_one(self, parts: tuple[Sql, ...]) -> Lines:
        lines: Lines = []
        for part in parts:
            lines += self.run(ServerCall(Op.QUERY, part))
            self._relay.report_transaction_end()
            if replies.find(lines, "error") or replies.find(lines, "closed"):
                break
        return lines

    def _set_config(self, call: ServerCall) -> Lines:
        relay, sql = self._relay, call.sql
        params = call.portal.params() if call.portal else None
        if "." in sql.name:  # The application's own, whose values are its data.
            lines = relay.run_recorded(call, Effect.WRITE, params, relay.state.settings.context)
        else:
            lines = shared_entries.setting(relay, call, params)
        if sql.value == "$1":
            value = str(params[0] or "") if params else ""
            text = f"SELECT set_config({quote_text(sql.name)}, {quote_text(value)}, false)"
            sql = replace(sql, text=text, value=f"'{value}'")
        return self._applied(sql, lines)

    def _commit(self, call: ServerCall) -> Lines:
        relay = self._relay
        try:
            if relay.recorder.has_entries:
                lines = relay.run_recorded(replace(call, shown="COMMIT"), Effect.COMMIT, context="")
            else:
                lines = relay.run_unrecorded(call) or [{"done": _TAGS[PostgresStatementKind.COMMIT]}]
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
        self._relay.abandon()
        self._state.end(commit=False)
        while self._defined:
            self._define(self._defined.pop(), "ROLLBACK")

    def _roll_back_to(self, call: ServerCall, undone: int) -> Lines:
        if not undone or self._relay.recorder.mode is CassetteMode.LIVE:
            return self._run_unrecorded(call)
        for name in self._defined:
            self._define(name, _ROLLBACK_TO)
        lines = self._relay.run_recorded(
            replace(call, shown=_ROLLBACK_TO), Effect.WRITE, {"undoes": undone}, ""
        )
        return self._applied(call.sql, lines)


def _refusable_form(sql: Sql) -> str:
    """Return what decides whether a server accepts `sql`, which is not stored, or "" if every server does.

    The form leaves out the values and generated names that may differ from run to run.
    """
    if sql.kind is PostgresStatementKind.SET:
        value = "{{value}}" if _PLAIN_VALUE.fullmatch(sql.value) else sql.value
        return f"SET {sql.name} = {value}"
    if sql.kind is PostgresStatementKind.RESET:
        return " ".join(sql.text.split())
    if (
        sql.kind
        not in (PostgresStatementKind.LISTEN, PostgresStatementKind.UNLISTEN, PostgresStatementKind.SAVEPOINT)
        or not sql.name
    ):
        return ""
    if any(map(str.isdigit, sql.name)):
        return ""  # Only a reserved word is refused as a name, and none has a digit.
    name = quote_name(sql.name) if '"' in sql.text else sql.name
    return f"{sql.kind.name} {name}"
