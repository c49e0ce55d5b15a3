"""A session's calls, as requests on its line to the cassettes.

The request holds all that decides the answer, and nothing that depends on the worker or on what ran
earlier.
"""

from __future__ import annotations

import contextlib
import functools
import socket
import time
from collections.abc import Mapping
from dataclasses import dataclass

from dbharness.cassette.cassette import Cassette, CassetteMode
from dbharness.cassette.model import Effect, Json, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.errors import CassetteMissError, HarnessError
from dbharness.families.address import Target
from dbharness.proxy.postgres import pids, replies, values
from dbharness.proxy.postgres.backend import Backend, changes_settings
from dbharness.proxy.postgres.calls import Call, Op, Standing
from dbharness.proxy.postgres.cursors import Cursors
from dbharness.proxy.postgres.registry import SessionHandle, SessionRegistry
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.state import IDLE, State
from dbharness.proxy.postgres.stream import readable
from dbharness.proxy.protocol import ClientConnection
from dbharness.sql.postgres.statements import Kind

TRACK = "postgres"
PATIENCE = 30
"""Seconds to wait for a cancel request that was recorded, or for a statement that is only catching up."""

_QUERY_CANCELED = "57014"


class _LostError(Exception):
    """The connection ended during chatter. That is no answer to keep for other tests."""

    def __init__(self, lines: Lines) -> None:
        self.lines = lines


@dataclass(slots=True)
class _Job:
    """The line's `live` callable."""

    exchange: Exchange
    call: Call
    standing: Standing
    cassette: Cassette
    effect: Effect | None
    """`None` for bookkeeping."""
    ran: bool = False
    passed_over: bool = False
    void: bool = False
    """It was cancelled, and nothing would cancel it while the server catches up."""

    def __call__(self) -> Reply:
        if self.void:
            return Reply()
        exchange, call = self.exchange, self.call
        peer, cassette = exchange.peer, exchange.line.cassettes.current
        shared_entries = self.effect is Effect.SHARED
        stored = (
            shared_entries
            or cassette is not self.cassette
            or cassette.mode is not CassetteMode.LIVE
            or cassette.keeps_pending_writes
        )
        timeout = PATIENCE if self.passed_over else None
        lines = peer.backend.run(
            call, self.standing, cassette, stored=stored or call.sql.names_backends, timeout=timeout
        )
        self.ran = True
        if shared_entries and not self.passed_over and replies.find(lines, "closed"):
            raise _LostError(lines)
        if call.sql.names_backends:
            port = peer.backend.connection.address.port if peer.backend.connection and stored else None
            lines = pids.mark(lines, exchange.registry, self.cassette, peer, port)
        cancelled = peer.cancelled.is_set() and (line := replies.find(lines, "error"))
        if cancelled and line["error"].get("code") == _QUERY_CANCELED:
            lines = [line, {"cancelled": True}]  # How far the statement got is chance.
        return Reply(call.tidy(lines) if call.tidy else lines)


class Exchange:
    def __init__(
        self, link: ClientConnection, target: Target, options: Mapping[str, str], registry: SessionRegistry
    ) -> None:
        self.registry = registry
        self.line = ConnectionRecorder(link.cassettes, target)
        self.peer = SessionHandle(self.line, Backend(target, options, registry), self.cancel)
        self.state = State(options)
        self.cassette: Cassette | None = None
        """The one that played at the last request."""
        self.entries = 0
        """How many requests, other than descriptions, were a test's own."""
        self._client = link.client
        self._job: _Job | None = None
        self._transaction = self._ended = self._changes = 0
        self._begun = False
        self._arrived: Cassette | None = None
        self._cursors = Cursors()

    def follow_cassette(self) -> Cassette:
        cassette = self.line.cassettes.current
        if cassette is not self.cassette:
            self.cassette, self._cursors = cassette, Cursors()
            self.state.forget_writes()
        return cassette

    def stored(self, call: Call, effect: Effect, params: Json = None, context: str | None = None) -> Lines:
        """Return the stored reply, or the server's. `context` replaces the session's settings."""
        line, state, sql = self.line, self.state, call.sql
        cassette, shared_entries = self.follow_cassette(), effect is Effect.SHARED
        if not shared_entries:
            self.entries += call.op is not Op.DESCRIBE
            if self._arrived is not cassette:
                self._arrived = cassette
                self.registry.arrive(cassette, self.peer)
            if state.status != IDLE or any(part.kind is Kind.BEGIN for part in sql.parts):
                line.begin("implicit" if state.implicit else state.how)
                self._begun = True
        text = call.shown or self._cursors.neutral(sql, self._transaction)
        if sql.names_backends:
            text, params = pids.in_request([text, params], self.registry, cassette, self.peer)
        if context is None:
            context, own = state.settings.context, state.settings.own
            if own and not shared_entries and call.op in (Op.QUERY, Op.EXECUTE, Op.BIND):
                params = [*(params or ()), {"settings": own}]
        context = "; ".join(filter(None, [context, *_details(call)]))
        op = "" if call.op in (Op.QUERY, Op.EXECUTE) else call.op.value
        job = self._start(call, cassette, effect)
        try:
            lines = list(line.exchange(Request(TRACK, text, effect, params, op, context, TRACK), job).lines)
            if self._begun and not line.in_transaction:  # A miss had left it open, and the line has ended it.
                state.end(commit=False)
            if not job.ran and replies.find(lines[-1:], "cancelled"):
                job.void = True
                self._await_cancel(cassette, text)
        except _LostError as lost:
            if cassette.mode is not CassetteMode.LIVE:
                line.refuse(f"its connection ended during {text!r}")
            lines = lost.lines
        finally:
            job.passed_over, self._job = True, None
        if sql.names_backends:
            lines = pids.unmark(lines, self.registry, cassette, self.peer, self._client.getsockname()[1])
        return lines

    def run_unrecorded(self, call: Call) -> Lines | None:
        """Run what is not stored, because replay can tell the answer. `None` if it did not run."""
        cassette = self.follow_cassette()
        job = self._start(call, cassette, None)
        try:
            reply = self.line.run_unrecorded(job)
        finally:
            job.passed_over, self._job = True, None
        if reply is None:
            return None
        if cassette.mode is not CassetteMode.LIVE and (line := replies.find(reply.lines, "error")):
            raise self.line.refuse(
                f"{call.sql.text!r} failed ({line['error'].get('message')}), which is not stored"
            )
        return list(reply.lines)

    def _start(self, call: Call, cassette: Cassette, effect: Effect | None) -> _Job:
        state = self.state
        begin = "" if state.status == IDLE or state.implicit else f"BEGIN {state.modes}"
        standing = Standing(
            self._transaction, begin, state.implicit, state.savepoints, state.settings.made, self._changes
        )
        self._changes += changes_settings(call)
        self._job = _Job(self, call, standing, cassette, effect)
        return self._job

    def abandon(self) -> None:
        """Have the server roll the transaction back. That needs no reset, and opens no connection."""
        roll_back = functools.partial(self.peer.backend.abandon, self._transaction)
        if not self.line.is_synced:
            with contextlib.suppress(HarnessError):  # The line has noted it.
                self.line.run_unrecorded(roll_back)
        roll_back()

    def settle(self) -> None:
        """Tell the line if a transaction is over."""
        state = self.state
        if state.ended != self._ended or (self._begun and state.status == IDLE):
            self.line.end()
            self._ended, self._begun = state.ended, False
            self._transaction += state.status == IDLE

    def last_words(self) -> Lines:
        """Those of a real connection that has ended, if the client is to hear of it.

        Not when a reset did it, nor on cassette, where a replay could not tell. The next call reconnects.
        """
        backend, cassette = self.peer.backend, self.line.cassettes.current
        lines = backend.drop_if_dead()
        return lines if cassette.mode is CassetteMode.LIVE and backend.cassette is cassette else []

    def cancel(self) -> None:
        """Called in the thread of the cancel request."""
        cancelled = self.peer.cancelled
        cancelled.set()
        if self.line.mode is CassetteMode.REPLAY:
            return
        for _ in range(10):  # The request may have overtaken its statement.
            if (job := self._job) is not None:
                self.peer.backend.cancel(lambda: self._job is job)
                return
            if not cancelled.is_set():
                return
            time.sleep(0.01)

    def _await_cancel(self, cassette: Cassette, text: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while not self.peer.cancelled.wait(0.05):
            if time.monotonic() > deadline or self.line.cassettes.current is not cassette:
                raise cassette.fail(
                    CassetteMissError(
                        f"{cassette.spec.title} cancelled {text!r} when it was recorded, and now does not. "
                        "If the change is meant, record it again with --db-record=all."
                    )
                )
            if readable([self._client], 0) and not self._client.recv(1, socket.MSG_PEEK):
                raise EOFError


def _details(call: Call) -> list[str]:
    """What the extended protocol adds to a statement."""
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
