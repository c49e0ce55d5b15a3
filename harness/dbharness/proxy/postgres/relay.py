"""Pass a session's calls through the recorder, which answers from a cassette or asks the real server.

Each call becomes a `Request`. It holds all that decides the answer (the SQL, the parameters and the session's
settings), and nothing that depends on the worker or on earlier tests. With it goes a `_LiveCall`, which the
recorder runs when it needs the server: at once while recording, or later if a test needs a replayed write.
"""

from __future__ import annotations

import contextlib
import functools
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass

from dbharness.cassette.cassette import Cassette, CassetteMode
from dbharness.cassette.matching.state_facts import CHANNELS, OVERRIDDEN
from dbharness.cassette.model import Effect, Json, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.errors import CassetteMissError, HarnessError
from dbharness.families.address import Target
from dbharness.proxy import acceptance
from dbharness.proxy.postgres import pids, replies, values
from dbharness.proxy.postgres.calls import Op, ServerCall, SessionSnapshot
from dbharness.proxy.postgres.cursors import CursorNames
from dbharness.proxy.postgres.registry import SessionHandle, SessionRegistry
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.state import IDLE, PostgresState
from dbharness.proxy.postgres.upstream import PostgresUpstream, changes_settings
from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.sockets import has_closed, has_left
from dbharness.sql.postgres.statements import PostgresStatementKind

TRACK = "postgres"
WAIT_SECONDS = 30
"""Seconds to wait for a cancel request that was recorded, or for a statement that is only catching up."""

_LONG_ID = re.compile(r"[0-9a-fA-F-]{8,}")
_QUERY_CANCELED = "57014"


class _ConnectionLostError(Exception):
    """The connection ended during a shared request, whose reply must not be kept for other tests."""

    def __init__(self, lines: Lines) -> None:
        self.lines = lines


@dataclass(slots=True)
class _LiveCall:
    """The function that the recorder calls to run one call on the real server."""

    relay: PostgresRelay
    call: ServerCall
    snapshot: SessionSnapshot
    cassette: Cassette
    effect: Effect | None
    """`None` for a call that is not stored."""
    ran: bool = False
    catching_up: bool = False
    """The client has had its reply, so a run from now on only brings the server up to date."""
    skipped: bool = False
    """The call was recorded as cancelled, and nothing would cancel it while the server catches up."""

    def __call__(self) -> Reply:
        if self.skipped:
            return Reply()
        relay, call = self.relay, self.call
        handle, cassette = relay.handle, relay.recorder.cassettes.current
        is_shared = self.effect is Effect.SHARED
        stored = (
            is_shared
            or cassette is not self.cassette
            or cassette.mode is not CassetteMode.LIVE
            or cassette.keeps_pending_writes
        )
        timeout = WAIT_SECONDS if self.catching_up else None
        lines = relay.upstream.run(
            call, self.snapshot, cassette, stored=stored or call.sql.names_backends, timeout=timeout
        )
        self.ran = True
        if is_shared and not self.catching_up and replies.find(lines, "closed"):
            raise _ConnectionLostError(lines)
        if call.sql.names_backends:
            port = relay.upstream.connection.address.port if relay.upstream.connection and stored else None
            lines = pids.mark(lines, relay.registry, self.cassette, handle, port)
        cancelled = handle.cancelled.is_set() and (line := replies.find(lines, "error"))
        if cancelled and line["error"].get("code") == _QUERY_CANCELED:
            lines = [line, {"cancelled": True}]  # How far the statement got is chance.
        return Reply(call.normalize(lines) if call.normalize else lines)


class PostgresRelay:
    """One session's access to the cassettes and to the real server.

    `accepted` is the client's connection, `target` is its database, `options` are its startup parameters, and
    `registry` knows the other sessions.
    """

    def __init__(
        self,
        accepted: ClientConnection,
        target: Target,
        options: Mapping[str, str],
        registry: SessionRegistry,
    ) -> None:
        self.registry = registry
        self.recorder = ConnectionRecorder(accepted.cassettes, target)
        self.recorder.tracker.has_closed = functools.partial(has_closed, accepted.client)
        self.recorder.tracker.protocol_state = self._protocol_state
        self.upstream = PostgresUpstream(target, options, registry)
        self.handle = SessionHandle(self.recorder, self.upstream, self.cancel)
        self.state = PostgresState(options)
        self.cassette: Cassette | None = None
        """The cassette that was current at the last request."""
        self.entries = 0
        """How many requests, other than descriptions, were a test's own."""
        self._client = accepted.client
        self._live_call: _LiveCall | None = None
        self._transaction = self._ended = self._changes = 0
        self._begun = False
        self._noted_on: Cassette | None = None
        self._cursors = CursorNames()

    def _protocol_state(self, request: Request) -> dict[str, list[str]]:
        """Return the state on which the reply to `request` depends, and which only this proxy sees."""
        local = self.state.settings.local
        state = {OVERRIDDEN: sorted(name for name, in_force in local.items() if not in_force)}
        if request.effect is not Effect.READ:
            # A write's reply holds notifications only for the channels on which some session listens.
            channels = self.registry.channels(request.database)
            state[CHANNELS] = sorted({without_ids(channel) for channel in channels})
        return state

    def follow_cassette(self) -> Cassette:
        """Return the current cassette. If it has changed, forget what belonged to the last one."""
        cassette = self.recorder.cassettes.current
        if cassette is not self.cassette:
            self.cassette, self._cursors = cassette, CursorNames()
            self.state.forget_writes()
        return cassette

    def run_recorded(
        self, call: ServerCall, effect: Effect, params: Json = None, context: str | None = None
    ) -> Lines:
        """Return the reply to `call`, from the cassette or from the server.

        `effect` says what the call does to the database, and `params` are its parameters as they are stored.
        `context`, if given, replaces the session's settings in the request.
        """
        recorder, sql = self.recorder, call.sql
        cassette = self.follow_cassette()
        if effect is not Effect.SHARED:
            self._note_own_request(call, cassette)
        request = self._request(call, cassette, effect, params, context)
        live_call = self._start(call, cassette, effect)
        try:
            lines = list(recorder.exchange(request, live_call).lines)
            if self._begun and not recorder.in_transaction:
                # A miss had left the transaction open, and the recorder has ended it.
                self.state.end(commit=False)
            if not live_call.ran and replies.find(lines[-1:], "cancelled"):
                live_call.skipped = True
                self._await_cancel(cassette, request.text)
        except _ConnectionLostError as lost:
            if cassette.mode is not CassetteMode.LIVE:
                recorder.refuse(f"its connection ended during {request.text!r}")
            lines = lost.lines
        finally:
            live_call.catching_up, self._live_call = True, None
        if sql.names_backends:
            lines = pids.unmark(lines, self.registry, cassette, self.handle, self._client.getsockname()[1])
        return lines

    def _note_own_request(self, call: ServerCall, cassette: Cassette) -> None:
        """Count a request for the test's own cassette, and tell the recorder if it is in a transaction."""
        state = self.state
        if call.op is not Op.DESCRIBE:
            self.entries += 1
        if self._noted_on is not cassette:
            self._noted_on = cassette
            self.registry.note_request(cassette, self.handle)
        if state.status != IDLE or any(part.kind is PostgresStatementKind.BEGIN for part in call.sql.parts):
            self.recorder.begin("implicit" if state.implicit else state.how)
            self._begun = True

    def _request(
        self, call: ServerCall, cassette: Cassette, effect: Effect, params: Json, context: str | None
    ) -> Request:
        """Return the call in the form that a cassette stores and matches."""
        text = call.shown or self._cursors.neutral(call.sql, self._transaction)
        if call.sql.names_backends:
            text, params = pids.in_request([text, params], self.registry, cassette, self.handle)
        if context is None:
            context, own = self.state.settings.context, self.state.settings.own
            if own and effect is not Effect.SHARED and call.op in (Op.QUERY, Op.EXECUTE, Op.BIND):
                params = [*(params or ()), {"settings": own}]
        context = "; ".join(filter(None, [context, *_details(call)]))
        op = "" if call.op in (Op.QUERY, Op.EXECUTE) else call.op.value
        return Request(TRACK, text, effect, params, op, context, TRACK)

    def run_unrecorded(self, call: ServerCall, form: str = "") -> Lines | None:
        """Run a `call` that is not stored because its answer is known. Return `None` if it did not run.

        If the call has a `form`, replay misses unless a server has accepted a statement of that form.
        """
        cassette = self.follow_cassette()
        live_call = self._start(call, cassette, None)
        try:
            if form:
                reply = acceptance.run(self.recorder, TRACK, form, live_call, _has_succeeded)
            else:
                reply = self.recorder.run_unrecorded(live_call)
        finally:
            live_call.catching_up, self._live_call = True, None
        if reply is None:
            return None
        if cassette.mode is not CassetteMode.LIVE and (line := replies.find(reply.lines, "error")):
            raise self.recorder.refuse(
                f"{call.sql.text!r} failed ({line['error'].get('message')}), which is not stored"
            )
        return list(reply.lines)

    def _start(self, call: ServerCall, cassette: Cassette, effect: Effect | None) -> _LiveCall:
        state = self.state
        begin = "" if state.status == IDLE or state.implicit else f"BEGIN {state.modes}"
        snapshot = SessionSnapshot(
            self._transaction, begin, state.implicit, state.savepoints, state.settings.made, self._changes
        )
        if changes_settings(call):
            self._changes += 1
        self._live_call = _LiveCall(self, call, snapshot, cassette, effect)
        return self._live_call

    def abandon(self) -> None:
        """Have the server roll the transaction back. That needs no reset, and opens no connection."""
        roll_back = functools.partial(self.upstream.abandon, self._transaction)
        if not self.recorder.is_synced:
            with contextlib.suppress(HarnessError):  # The recorder has noted the error.
                self.recorder.run_unrecorded(roll_back)
        roll_back()

    def report_transaction_end(self) -> None:
        """Tell the recorder if a transaction has ended since the last report."""
        state = self.state
        if state.ended != self._ended or (self._begun and state.status == IDLE):
            self.recorder.end()
            self._ended, self._begun = state.ended, False
            if state.status == IDLE:
                self._transaction += 1

    def closing_error(self) -> Lines:
        """Return the error with which the server ended the real connection, if the client must see it.

        The client does not see it if a reset ended the connection, or if the test has a cassette, since a
        replay could not repeat it. The next call then reconnects.
        """
        upstream, cassette = self.upstream, self.recorder.cassettes.current
        lines = upstream.drop_if_dead()
        return lines if cassette.mode is CassetteMode.LIVE and upstream.cassette is cassette else []

    def cancel(self) -> None:
        """Cancel the running call. This runs in the thread that serves the cancel request."""
        cancelled = self.handle.cancelled
        cancelled.set()
        if self.recorder.mode is CassetteMode.REPLAY:
            return
        for _ in range(10):  # The request may have overtaken its statement.
            if (live_call := self._live_call) is not None:
                self.upstream.cancel(lambda: self._live_call is live_call)
                return
            if not cancelled.is_set():
                return
            time.sleep(0.01)

    def _await_cancel(self, cassette: Cassette, text: str) -> None:
        deadline = time.monotonic() + WAIT_SECONDS
        while not self.handle.cancelled.wait(0.05):
            if time.monotonic() > deadline or self.recorder.cassettes.current is not cassette:
                raise cassette.fail(
                    CassetteMissError(
                        f"{cassette.spec.title} cancelled {text!r} when it was recorded, and now does not. "
                        "If the change is meant, record it again with --db-record=update."
                    )
                )
            if has_left(self._client):
                raise EOFError


def without_ids(channel: str) -> str:
    """Return the name `channel` with a placeholder for each uuid or other long id, which may be generated."""
    return _LONG_ID.sub("{{id}}", channel)


def _has_succeeded(reply: Reply) -> bool:
    return replies.find(reply.lines, "done") is not None


def _details(call: ServerCall) -> list[str]:
    """Return what the extended protocol adds to a statement: types, formats and row limits."""
    portal = call.portal
    if (statement := portal.statement if portal else call.statement) is None:
        return []
    details = []
    if any(statement.declared):
        names = [str(values.type_name(oid)) for oid in statement.declared]
        if call.sql.names_backends:  # psycopg picks the type by the size of the pid.
            names = ["int4" if name == "int2" else name for name in names]
        details.append(f"({', '.join(names)})")
    if portal is not None:
        formats = portal.bind.result_formats
        if any(formats):
            details.append("binary" if all(formats) else "binary " + "".join(map(str, formats)))
        if call.limit:
            details.append(f"limit {call.limit}")
        if portal.rows:
            details.append(f"after row {portal.rows}")
    return details
