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

from dbharness.cassette.cassette import Role, Tape
from dbharness.cassette.model import Effect, Json, Reply, Request
from dbharness.cassette.recorder import Line
from dbharness.errors import CassetteMissError, HarnessError
from dbharness.families.address import Target
from dbharness.proxy.postgres import pids, replies, values
from dbharness.proxy.postgres.backend import Backend, changes_settings
from dbharness.proxy.postgres.calls import Call, Op, Standing
from dbharness.proxy.postgres.cursors import Cursors
from dbharness.proxy.postgres.registry import Hub, Peer
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.state import IDLE, State
from dbharness.proxy.postgres.stream import readable
from dbharness.proxy.protocol import Link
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
    tape: Tape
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
        peer, tape = exchange.peer, exchange.line.deck.tape
        chatter = self.effect is Effect.CHATTER
        stored = chatter or tape is not self.tape or tape.role is not Role.LIVE or tape.keeps_journal
        timeout = PATIENCE if self.passed_over else None
        lines = peer.backend.run(
            call, self.standing, tape, stored=stored or call.sql.names_backends, timeout=timeout
        )
        self.ran = True
        if chatter and not self.passed_over and replies.find(lines, "closed"):
            raise _LostError(lines)
        if call.sql.names_backends:
            port = peer.backend.connection.address.port if peer.backend.connection and stored else None
            lines = pids.mark(lines, exchange.hub, self.tape, peer, port)
        cancelled = peer.cancelled.is_set() and (line := replies.find(lines, "error"))
        if cancelled and line["error"].get("code") == _QUERY_CANCELED:
            lines = [line, {"cancelled": True}]  # How far the statement got is chance.
        return Reply(call.tidy(lines) if call.tidy else lines)


class Exchange:
    def __init__(self, link: Link, target: Target, options: Mapping[str, str], hub: Hub) -> None:
        self.hub = hub
        self.line = Line(link.deck, target)
        self.peer = Peer(self.line, Backend(target, options, hub), self.cancel)
        self.state = State(options)
        self.tape: Tape | None = None
        """The one that played at the last request."""
        self.entries = 0
        """How many requests, other than descriptions, were a test's own."""
        self._client = link.client
        self._job: _Job | None = None
        self._transaction = self._ended = self._changes = 0
        self._begun = False
        self._arrived: Tape | None = None
        self._cursors = Cursors()

    def follow_tape(self) -> Tape:
        tape = self.line.deck.tape
        if tape is not self.tape:
            self.tape, self._cursors = tape, Cursors()
            self.state.forget_writes()
        return tape

    def stored(self, call: Call, effect: Effect, params: Json = None, context: str | None = None) -> Lines:
        """The reply from the tape, the chatter or the server. `context` replaces the session's settings."""
        line, state, sql = self.line, self.state, call.sql
        tape, chatter = self.follow_tape(), effect is Effect.CHATTER
        if not chatter:
            self.entries += call.op is not Op.DESCRIBE
            if self._arrived is not tape:
                self._arrived = tape
                self.hub.arrive(tape, self.peer)
            if state.status != IDLE or any(part.kind is Kind.BEGIN for part in sql.parts):
                line.begin("implicit" if state.implicit else state.how)
                self._begun = True
        text = call.shown or self._cursors.neutral(sql, self._transaction)
        if sql.names_backends:
            text, params = pids.in_request([text, params], self.hub, tape, self.peer)
        if context is None:
            context, own = state.settings.context, state.settings.own
            if own and not chatter and call.op in (Op.QUERY, Op.EXECUTE, Op.BIND):
                params = [*(params or ()), {"settings": own}]
        context = "; ".join(filter(None, [context, *_details(call)]))
        op = "" if call.op in (Op.QUERY, Op.EXECUTE) else call.op.value
        job = self._start(call, tape, effect)
        try:
            lines = list(line.exchange(Request(TRACK, text, effect, params, op, context, TRACK), job).lines)
            if self._begun and not line.in_transaction:  # A miss had left it open, and the line has ended it.
                state.end(commit=False)
            if not job.ran and replies.find(lines[-1:], "cancelled"):
                job.void = True
                self._await_cancel(tape, text)
        except _LostError as lost:
            if tape.role is not Role.LIVE:
                line.refuse(f"its connection ended during {text!r}")
            lines = lost.lines
        finally:
            job.passed_over, self._job = True, None
        if sql.names_backends:
            lines = pids.unmark(lines, self.hub, tape, self.peer, self._client.getsockname()[1])
        return lines

    def aside(self, call: Call) -> Lines | None:
        """Run what is not stored, because replay can tell the answer. `None` if it did not run."""
        tape = self.follow_tape()
        job = self._start(call, tape, None)
        try:
            reply = self.line.aside(job)
        finally:
            job.passed_over, self._job = True, None
        if reply is None:
            return None
        if tape.role is not Role.LIVE and (line := replies.find(reply.lines, "error")):
            raise self.line.refuse(
                f"{call.sql.text!r} failed ({line['error'].get('message')}), which is not stored"
            )
        return list(reply.lines)

    def _start(self, call: Call, tape: Tape, effect: Effect | None) -> _Job:
        state = self.state
        begin = "" if state.status == IDLE or state.implicit else f"BEGIN {state.modes}"
        standing = Standing(
            self._transaction, begin, state.implicit, state.savepoints, state.settings.made, self._changes
        )
        self._changes += changes_settings(call)
        self._job = _Job(self, call, standing, tape, effect)
        return self._job

    def abandon(self) -> None:
        """Have the server roll the transaction back. That needs no reset, and opens no connection."""
        roll_back = functools.partial(self.peer.backend.abandon, self._transaction)
        if not self.line.in_step:
            with contextlib.suppress(HarnessError):  # The line has noted it.
                self.line.aside(roll_back)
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
        backend, tape = self.peer.backend, self.line.deck.tape
        lines = backend.drop_if_dead()
        return lines if tape.role is Role.LIVE and backend.tape is tape else []

    def cancel(self) -> None:
        """Called in the thread of the cancel request."""
        cancelled = self.peer.cancelled
        cancelled.set()
        if self.line.role is Role.REPLAY:
            return
        for _ in range(10):  # The request may have overtaken its statement.
            if (job := self._job) is not None:
                self.peer.backend.cancel(lambda: self._job is job)
                return
            if not cancelled.is_set():
                return
            time.sleep(0.01)

    def _await_cancel(self, tape: Tape, text: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while not self.peer.cancelled.wait(0.05):
            if time.monotonic() > deadline or self.line.deck.tape is not tape:
                raise tape.fail(
                    CassetteMissError(
                        f"{tape.label.title} cancelled {text!r} when it was recorded, and now does not. "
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
