"""A session's real connection, which opens when a call first goes live.

It may have missed any number of the session's calls, or been ended by a reset, so each call brings it to
the session's standing first. Any thread may run a call, one at a time.

While any session listens on a channel, every real connection to that database does. So a notification comes
back to its own sender before the reply is complete, and is stored with the statement that caused it.
"""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Mapping

from dbharness.cassette.cassette import Cassette
from dbharness.errors import ServerError
from dbharness.families.address import Target
from dbharness.proxy.encoding import to_text
from dbharness.proxy.postgres import messages, outgoing, pids, replies, values
from dbharness.proxy.postgres.calls import Call, Op, Portal, Standing
from dbharness.proxy.postgres.connection import Connection
from dbharness.proxy.postgres.messages import FLUSH, SYNC, Message, ProtocolError
from dbharness.proxy.postgres.oids import Oids
from dbharness.proxy.postgres.registry import SessionRegistry
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.state import CHANGES_SETTINGS, FAILED, IDLE, OPEN, reports_of
from dbharness.sql.postgres.statements import Kind, quote_name

_OWN_PORTAL = "dbharness"
_BARRIER = messages.message(b"P", b"\0\0\0\0") + FLUSH
"""Its answer ends a reply where a Sync would commit."""
_KEEP_SCHEMA = frozenset({"select", "insert", "update", "delete", "with", "fetch", "copy", "show"})
_DUMPERS = ("pg_dump", "pg_dumpall", "pg_restore")
"""They count on the order of oids, and keep none for another test."""


class Backend:
    def __init__(self, target: Target, options: Mapping[str, str], registry: SessionRegistry) -> None:
        self.lock = threading.RLock()
        self.connection: Connection | None = None
        self.pid = 0
        self.foreign: list[bytes] = []
        """Notifications from connections that are not the endpoint's."""
        self._target, self._options, self._registry = target, options, registry
        self._real_oids = options.get("application_name") in _DUMPERS
        self.cassette: Cassette | None = None
        """The one that played at its last call."""
        self._busy = False
        self._cancelling = threading.Lock()
        self._forget()

    def _forget(self) -> None:
        self._status, self._implicit, self._transaction = IDLE, False, -1
        self._changes = 0
        self._channels: set[str] = set()
        self._portals: dict[str, Portal] = {}
        self._unwanted: list[str] = []
        self._reported: dict[str, str] = {}
        self._copying: Op | None = None
        self._changed_schema = False
        self._oids = Oids(self._ask)

    def run(
        self, call: Call, standing: Standing, cassette: Cassette, *, stored: bool, timeout: float | None
    ) -> Lines:
        with self.lock:
            if cassette is not self.cassette:
                self.cassette = cassette
                self.drop_if_dead()  # A reset ends connections, which is no fault of the next test.
            if self._copying and call.op not in (Op.COPY, Op.COPY_FAIL):
                self.close()
            connection = self.connection or self._open()
            if call.op is Op.LOGIN:
                return list(connection.greeting)
            got: list[Message] = []
            try:
                if timeout is not None:
                    connection.socket.settimeout(timeout)
                lines = self._converse(connection, call, standing, got, stored)
                if timeout is not None:
                    connection.socket.settimeout(None)
                return lines
            except (TimeoutError, ProtocolError) as error:
                self.close()
                raise ServerError(
                    f"Postgres gave no usable answer to {call.sql.text[:200]!r}: {error}. "
                    "If the server was catching up with replayed statements, record with --db-record=all."
                ) from None
            except (OSError, EOFError):
                self.close()
                return [*replies.read(m for m in got if m[0] == b"E"), {"closed": True}]
            finally:
                self._busy = False

    def _open(self) -> Connection:
        connection = Connection(self._target.address(), self._options)
        self._forget()
        self._reported = {line["setting"]: line["value"] for line in connection.greeting if "setting" in line}
        self.connection, self.pid = connection, connection.pid
        self._registry.real_pids.append(connection.pid)
        return connection

    def _converse(
        self, connection: Connection, call: Call, standing: Standing, got: list[Message], stored: bool
    ) -> Lines:
        registry, sql = self._registry, call.sql
        wanted = registry.channels(self._target.label)
        prelude = [] if self._copying else self._align(standing, wanted, got, sql.kind is Kind.COMMIT)
        self._oids.enter(registry.era(self.cassette), types_only=not stored)
        real, stand_in = (values.same,) * 2 if self._real_oids else (self._oids.real, self._oids.stand_in)
        out = outgoing.Outgoing(call, real, pids.for_server(registry) if sql.names_backends else {}).write(
            self._portals
        )
        if self._unwanted and not self._copying:
            closing, self._unwanted = self._unwanted, []
            out = b"".join(map(messages.close_portal, closing)) + out
        held = standing.implicit and call.op is not Op.SYNC and sql.verb != "copy"
        if (self._copying or call.op) in outgoing.EXTENDED:
            out += _BARRIER if held else SYNC
        with self._cancelling:
            self._busy = True
        connection.send(b"".join(map(messages.query, prelude)) + out)
        for _ in prelude:
            self._expect_success(got)
        self._read(got, _parses(out) if held and call.op in outgoing.EXTENDED else 0)
        self._busy = False
        self._copying = call.op if got[-1][0] == b"G" else None
        self._note(call, standing)
        lines = replies.read(got, stand_in, stored=stored)
        if unasked := self._channels - wanted:
            lines = [x for x in lines if not (isinstance(x, dict) and x.get("notify") in unasked)]
        if sql.kind is Kind.OTHER:
            return lines
        if any(part.kind in (Kind.UNLISTEN, Kind.POOL_RESET, Kind.DISCARD_ALL) for part in sql.each):
            self._channels.clear()
        if sql.kind in (Kind.BATCH, Kind.CONTROL) and not self._copying:
            lines.append({"status": self._status})
        elif sql.kind in (Kind.SET, Kind.SET_CONFIG) and not replies.find(lines, "error"):
            # The server reports only a change, and the reply must not depend on the value before.
            lines = [line for line in lines if not (isinstance(line, dict) and "setting" in line)]
            names = reports_of(sql.name)
            lines += [{"setting": k, "value": v} for k, v in self._reported.items() if k.lower() in names]
        return lines

    def _align(self, standing: Standing, channels: set[str], got: list[Message], commits: bool) -> list[str]:
        """Catch up with the session. What cannot fail is returned, to go out with the call."""
        if self._transaction != standing.transaction:
            self._roll_back(got)
            self._transaction = standing.transaction
        idle = self._status == IDLE
        if idle and self._changes != standing.changes:
            again = ["RESET SESSION AUTHORIZATION", "RESET ROLE", "RESET ALL"]
            self._query("; ".join(again + [sql.text for sql in standing.settings.values()]), got)
            self._changes = -1 if standing.begin else standing.changes  # A rollback would not undo them.
        prelude = []
        if (missing := channels - self._channels) and (idle or (commits and not self._implicit)):
            prelude.append("; ".join(f"LISTEN {quote_name(channel)}" for channel in missing))
            self._channels |= missing if idle else set()
        if idle and standing.begin:
            points = [f"SAVEPOINT {quote_name(point.name)}" for point in standing.savepoints]
            prelude.append("; ".join([standing.begin, *points]))
        return prelude

    def _note(self, call: Call, standing: Standing) -> None:
        if self._changes == standing.changes and changes_settings(call):
            self._changes += 1
        if call.sql.kind is Kind.BEGIN:
            self._implicit = False
        changed = call.sql.verb not in _KEEP_SCHEMA and call.sql.kind in (Kind.OTHER, Kind.BATCH)
        if changed or self._changed_schema:  # A rollback changes the catalog again.
            if changed or call.sql.kind is not Kind.OTHER:
                self._registry.schema_changed(self.cassette)
            self._changed_schema = self._status != IDLE

    def _read(self, got: list[Message], parses: int = 0) -> None:
        """Read to ReadyForQuery, a request for COPY data, or the last of `parses` ParseCompletes."""
        connection = self.connection
        if connection is None:
            raise EOFError
        while True:
            kind, body = message = connection.read()
            if kind == b"A" and not self._is_own(message):
                continue
            got.append(message)
            if kind in b"DTC2":
                continue
            if kind == b"Z":
                self._status, self._implicit = to_text(body), False
                if self._status == IDLE:
                    self._portals.clear()
                return
            if kind == b"G":
                return
            if kind == b"S":
                line = replies.read([message])[0]
                self._reported[line["setting"]] = line["value"]
            elif kind == b"E" and parses:
                parses = 0
                connection.send(SYNC)
            elif kind == b"1" and parses and not (parses := parses - 1):
                self._status, self._implicit = OPEN, self._implicit or self._status == IDLE
                return

    def _is_own(self, notification: Message) -> bool:
        sender = messages.Fields(notification[1]).number(messages.INT32)
        if sender not in self._registry.real_pids:
            self.foreign.append(notification[1])
        return sender == self.pid

    def _query(self, text: str, got: list[Message]) -> None:
        if self.connection is not None:
            self.connection.send(messages.query(text))
        self._expect_success(got)

    def _expect_success(self, got: list[Message]) -> None:
        self._read(got)
        _successful(got)
        got.clear()

    def _ask(self, text: str) -> Lines:
        got: list[Message] = []
        if self.connection is not None and self._status != FAILED and not self._copying:
            self.connection.send(outgoing.helper(_OWN_PORTAL, text) + (_BARRIER if self._implicit else SYNC))
            self._read(got, 2 if self._implicit else 0)
        return _successful(got)

    def _roll_back(self, got: list[Message]) -> None:
        if self._status != IDLE:
            self._query("ROLLBACK", got)
            if self._changed_schema:
                self._registry.schema_changed(self.cassette)
            self._changed_schema = False

    def abandon(self, transaction: int) -> None:
        """Roll this transaction back, if the server has it open."""
        with self.lock:
            if self._copying:
                self.close()
            elif self.connection is not None and self._transaction == transaction:
                try:
                    self._roll_back([])
                except (OSError, EOFError, ProtocolError):
                    self.close()

    def close_portal(self, name: str) -> None:
        """With the next call."""
        with self.lock:
            if name and self.connection is not None:
                self._portals.pop(name, None)
                self._unwanted.append(name)

    def drop_if_dead(self) -> Lines:
        """Take in what the server sent unasked. If that was its last word, return it."""
        with self.lock:
            if (connection := self.connection) is None:
                return []
            alive = False
            with contextlib.suppress(OSError, EOFError, ProtocolError):
                connection.drain()
                alive = True
            unasked = [m for m in connection.waiting if m[0] == b"E" or (m[0] == b"A" and self._is_own(m))]
            connection.waiting.clear()
            if alive and not unasked:
                return []
            self.close()
            return [*replies.read(unasked), {"closed": True}]

    def cancel(self, pending: Callable[[], bool]) -> None:
        """Cancel the call that is `pending`, which may still be waiting for a server to start."""
        while pending() and not self._busy:
            time.sleep(0.02)
        time.sleep(0.005)  # A server ignores the request if it has not begun the statement.
        with self._cancelling:
            if pending() and self._busy and (connection := self.connection) is not None:
                connection.cancel()

    def close(self) -> None:
        connection, self.connection, self._copying = self.connection, None, None
        if connection is not None:
            with contextlib.suppress(OSError):
                connection.socket.setblocking(False)
                connection.socket.send(messages.message(b"X"))
            connection.close()


def changes_settings(call: Call) -> bool:
    if call.sql.kind is Kind.OTHER:
        return False
    return call.op in (Op.QUERY, Op.EXECUTE) and any(part.kind in CHANGES_SETTINGS for part in call.sql.each)


def _successful(got: list[Message]) -> Lines:
    """The reply to a statement of the harness's own."""
    lines = replies.read(got)
    if line := replies.find(lines, "error"):
        if line["error"].get("level") == "FATAL":
            raise EOFError
        raise ProtocolError(f"it refused the harness's own statement ({line['error'].get('message')})")
    return lines


def _parses(out: bytes) -> int:
    framer = messages.Framer()
    framer.feed(out)
    return sum(kind == b"P" for kind, _ in framer.messages)
