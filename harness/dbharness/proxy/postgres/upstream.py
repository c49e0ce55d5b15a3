"""Run a session's calls on a real connection, which opens when a call first needs the server.

The connection may have missed calls that were replayed, or a database reset may have ended it. So each call
comes with a snapshot of the session's transaction and settings, and the connection is first brought to that
state. Any thread may run a call, one at a time.

While any session listens on a channel, every real connection to that database listens too. A notification
therefore comes back to its sender before the reply is complete, and is stored with the statement that caused
it.
"""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Mapping

from dbharness.cassette.cassette import Cassette
from dbharness.errors import ServerError
from dbharness.families.address import Target
from dbharness.proxy.encoding import ProtocolError, to_text
from dbharness.proxy.postgres import framing, outgoing, pids, replies, values
from dbharness.proxy.postgres.calls import Op, Portal, ServerCall, SessionSnapshot
from dbharness.proxy.postgres.connection import PostgresConnection
from dbharness.proxy.postgres.framing import FLUSH, SYNC, Message
from dbharness.proxy.postgres.oids import OidMap
from dbharness.proxy.postgres.registry import SessionRegistry
from dbharness.proxy.postgres.replies import Lines
from dbharness.proxy.postgres.state import CHANGES_SETTINGS, FAILED, IDLE, OPEN, reports_of
from dbharness.sql.postgres.statements import PostgresStatementKind, Sql, quote_name

_OWN_PORTAL = "dbharness"
_BARRIER = framing.message(b"P", b"\0\0\0\0") + FLUSH
"""An empty Parse. Its ParseComplete marks the end of a reply where a Sync would commit."""
_KEEP_SCHEMA = frozenset({"select", "insert", "update", "delete", "with", "fetch", "copy", "show"})
_DUMPERS = ("pg_dump", "pg_dumpall", "pg_restore")
"""These programs get real oids: they rely on their order, and keep none for another test."""


class PostgresUpstream:
    """One session's real connection to the database `target`.

    `options` are the client's startup parameters, and `registry` knows the other sessions.
    """

    def __init__(self, target: Target, options: Mapping[str, str], registry: SessionRegistry) -> None:
        self.lock = threading.RLock()
        self.connection: PostgresConnection | None = None
        self.pid = 0
        self.foreign: list[bytes] = []
        """Notifications from connections that do not pass through the proxy."""
        self._target, self._options, self._registry = target, options, registry
        self._real_oids = options.get("application_name") in _DUMPERS
        self.cassette: Cassette | None = None
        """The cassette that was current at the last call."""
        self._busy = False
        self._cancelling = threading.Lock()
        self._reset_state()

    def _reset_state(self) -> None:
        self._status, self._implicit, self._transaction = IDLE, False, -1
        self._changes = 0
        self._channels: set[str] = set()
        self._portals: dict[str, Portal] = {}
        self._portals_to_close: list[str] = []
        self._reported: dict[str, str] = {}
        self._copying: Op | None = None
        self._changed_schema = False
        self._oids = OidMap(self._query_catalog)

    def run(
        self,
        call: ServerCall,
        snapshot: SessionSnapshot,
        cassette: Cassette,
        *,
        stored: bool,
        timeout: float | None,
    ) -> Lines:
        """Run `call` in the state that `snapshot` describes, and return the reply as cassette lines.

        `cassette` is the current one. `stored` says that the reply may be stored, and so must hold nothing
        that differs between servers. `timeout` limits each wait for the server, in seconds. If the connection
        ends, the last line is `{"closed": True}`.
        """
        with self.lock:
            if cassette is not self.cassette:
                self.cassette = cassette
                self.drop_if_dead()  # A reset ends connections, which is no fault of the next test.
            if self._copying and call.op not in (Op.COPY, Op.COPY_FAIL):
                self.close()
            connection = self.connection or self._open()
            if call.op is Op.LOGIN:
                return list(connection.greeting)
            received: list[Message] = []
            try:
                if timeout is not None:
                    connection.socket.settimeout(timeout)
                lines = self._send_and_read(connection, call, snapshot, received, stored)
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
                return [*replies.read(m for m in received if m[0] == b"E"), {"closed": True}]
            finally:
                self._busy = False

    def _open(self) -> PostgresConnection:
        connection = PostgresConnection(self._target.address(), self._options)
        self._reset_state()
        self._reported = {line["setting"]: line["value"] for line in connection.greeting if "setting" in line}
        self.connection, self.pid = connection, connection.pid
        self._registry.real_pids.append(connection.pid)
        return connection

    def _send_and_read(
        self,
        connection: PostgresConnection,
        call: ServerCall,
        snapshot: SessionSnapshot,
        received: list[Message],
        stored: bool,
    ) -> Lines:
        """Send the call and read its reply. `received` keeps the messages in case the connection ends."""
        registry, sql = self._registry, call.sql
        wanted = registry.channels(self._target.label)
        prelude = []
        if not self._copying:
            prelude = self._catch_up(snapshot, wanted, received, sql.kind is PostgresStatementKind.COMMIT)
        self._oids.enter(registry.schema_version(self.cassette), types_only=not stored)
        out, parses = self._encode(call, snapshot)
        with self._cancelling:
            self._busy = True
        connection.send(b"".join(map(framing.query, prelude)) + out)
        for _ in prelude:
            self._expect_success(received)
        self._read(received, parses)
        self._busy = False
        self._copying = call.op if received[-1][0] == b"G" else None
        self._track_changes(call, snapshot)
        stand_in = values.same if self._real_oids else self._oids.stand_in
        lines = replies.read(received, stand_in, stored=stored)
        if unasked := self._channels - wanted:
            lines = [x for x in lines if not (isinstance(x, dict) and x.get("notify") in unasked)]
        if sql.kind is PostgresStatementKind.OTHER:
            return lines
        return self._with_session_state(sql, lines)

    def _encode(self, call: ServerCall, snapshot: SessionSnapshot) -> tuple[bytes, int]:
        """Return the call's bytes, and how many ParseCompletes end its reply (0 if ReadyForQuery does)."""
        real_oid = values.same if self._real_oids else self._oids.real
        real_pids = pids.for_server(self._registry) if call.sql.names_backends else {}
        out = outgoing.CallEncoder(call, real_oid, real_pids).write(self._portals)
        if self._portals_to_close and not self._copying:
            closing, self._portals_to_close = self._portals_to_close, []
            out = b"".join(map(framing.close_portal, closing)) + out
        stays_open = snapshot.implicit and call.op is not Op.SYNC and call.sql.verb != "copy"
        if (self._copying or call.op) in outgoing.EXTENDED:
            out += _BARRIER if stays_open else SYNC
        if stays_open and call.op in outgoing.EXTENDED:
            return out, _parses(out)
        return out, 0

    def _with_session_state(self, sql: Sql, lines: Lines) -> Lines:
        """Add the transaction status or the settings that the session needs to follow the statement."""
        if any(
            part.kind
            in (
                PostgresStatementKind.UNLISTEN,
                PostgresStatementKind.POOL_RESET,
                PostgresStatementKind.DISCARD_ALL,
            )
            for part in sql.each
        ):
            self._channels.clear()
        if sql.kind in (PostgresStatementKind.BATCH, PostgresStatementKind.CONTROL) and not self._copying:
            lines.append({"status": self._status})
        elif sql.kind in (PostgresStatementKind.SET, PostgresStatementKind.SET_CONFIG) and not replies.find(
            lines, "error"
        ):
            # The server reports only a change, and the reply must not depend on the value before.
            lines = [line for line in lines if not (isinstance(line, dict) and "setting" in line)]
            names = reports_of(sql.name)
            lines += [{"setting": k, "value": v} for k, v in self._reported.items() if k.lower() in names]
        return lines

    def _catch_up(
        self, snapshot: SessionSnapshot, channels: set[str], received: list[Message], commits: bool
    ) -> list[str]:
        """Give the connection the session's transaction and settings, and listen on `channels`.

        The statements that cannot fail are returned, so that they go out with the call in one round trip.
        """
        if self._transaction != snapshot.transaction:
            self._roll_back(received)
            self._transaction = snapshot.transaction
        idle = self._status == IDLE
        if idle and self._changes != snapshot.changes:
            again = ["RESET SESSION AUTHORIZATION", "RESET ROLE", "RESET ALL"]
            self._query("; ".join(again + [sql.text for sql in snapshot.settings.values()]), received)
            self._changes = -1 if snapshot.begin else snapshot.changes  # A rollback would not undo them.
        prelude = []
        if (missing := channels - self._channels) and (idle or (commits and not self._implicit)):
            prelude.append("; ".join(f"LISTEN {quote_name(channel)}" for channel in missing))
            if idle:
                self._channels |= missing
        if idle and snapshot.begin:
            points = [f"SAVEPOINT {quote_name(point.name)}" for point in snapshot.savepoints]
            prelude.append("; ".join([snapshot.begin, *points]))
        return prelude

    def _track_changes(self, call: ServerCall, snapshot: SessionSnapshot) -> None:
        """Note whether the call changed a setting or the schema."""
        if self._changes == snapshot.changes and changes_settings(call):
            self._changes += 1
        if call.sql.kind is PostgresStatementKind.BEGIN:
            self._implicit = False
        changed = call.sql.verb not in _KEEP_SCHEMA and call.sql.kind in (
            PostgresStatementKind.OTHER,
            PostgresStatementKind.BATCH,
        )
        if changed or self._changed_schema:  # A rollback changes the catalog again.
            if changed or call.sql.kind is not PostgresStatementKind.OTHER:
                self._registry.schema_changed(self.cassette)
            self._changed_schema = self._status != IDLE

    def _read(self, received: list[Message], parses: int = 0) -> None:
        """Read to ReadyForQuery, a request for COPY data, or the last of `parses` ParseCompletes."""
        connection = self.connection
        if connection is None:
            raise EOFError
        while True:
            kind, body = message = connection.read()
            if kind == b"A" and not self._is_own(message):
                continue
            received.append(message)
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
            elif kind == b"1" and parses:
                parses -= 1
                if parses == 0:
                    self._status, self._implicit = OPEN, self._implicit or self._status == IDLE
                    return

    def _is_own(self, notification: Message) -> bool:
        sender = framing.PostgresFields(notification[1]).number(framing.INT32)
        if sender not in self._registry.real_pids:
            self.foreign.append(notification[1])
        return sender == self.pid

    def _query(self, text: str, received: list[Message]) -> None:
        if self.connection is not None:
            self.connection.send(framing.query(text))
        self._expect_success(received)

    def _expect_success(self, received: list[Message]) -> None:
        self._read(received)
        _successful(received)
        received.clear()

    def _query_catalog(self, text: str) -> Lines:
        """Run a query of the harness's own. It gives no rows in a failed transaction or during a COPY."""
        received: list[Message] = []
        if self.connection is not None and self._status != FAILED and not self._copying:
            self.connection.send(
                outgoing.own_query(_OWN_PORTAL, text) + (_BARRIER if self._implicit else SYNC)
            )
            self._read(received, 2 if self._implicit else 0)
        return _successful(received)

    def _roll_back(self, received: list[Message]) -> None:
        if self._status != IDLE:
            self._query("ROLLBACK", received)
            if self._changed_schema:
                self._registry.schema_changed(self.cassette)
            self._changed_schema = False

    def abandon(self, transaction: int) -> None:
        """Roll back the transaction with the number `transaction`, if the server has it open."""
        with self.lock:
            if self._copying:
                self.close()
            elif self.connection is not None and self._transaction == transaction:
                try:
                    self._roll_back([])
                except (OSError, EOFError, ProtocolError):
                    self.close()

    def close_portal(self, name: str) -> None:
        """Have the next call close the portal `name` on the server."""
        with self.lock:
            if name and self.connection is not None:
                self._portals.pop(name, None)
                self._portals_to_close.append(name)

    def drop_if_dead(self) -> Lines:
        """Read what the server sent unasked. If it ended the connection, close it and return the error."""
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
        """Cancel the current call, which may still wait for a server. `pending` tells if it is unfinished."""
        while pending() and not self._busy:
            time.sleep(0.02)
        time.sleep(0.005)  # A server ignores the request if it has not begun the statement.
        with self._cancelling:
            if pending() and self._busy and (connection := self.connection) is not None:
                connection.cancel()

    def close(self) -> None:
        """Close the real connection, if one is open. The next call opens another."""
        connection, self.connection, self._copying = self.connection, None, None
        if connection is not None:
            with contextlib.suppress(OSError):
                connection.socket.setblocking(False)
                connection.socket.send(framing.message(b"X"))
            connection.close()


def changes_settings(call: ServerCall) -> bool:
    """Return whether `call` sets or resets a session setting."""
    if call.sql.kind is PostgresStatementKind.OTHER:
        return False
    return call.op in (Op.QUERY, Op.EXECUTE) and any(part.kind in CHANGES_SETTINGS for part in call.sql.each)


def _successful(received: list[Message]) -> Lines:
    """Return the reply to a statement of the harness's own, or raise if the statement failed."""
    lines = replies.read(received)
    if line := replies.find(lines, "error"):
        if line["error"].get("level") == "FATAL":
            raise EOFError
        raise ProtocolError(f"it refused the harness's own statement ({line['error'].get('message')})")
    return lines


def _parses(out: bytes) -> int:
    framer = framing.PostgresFramer()
    framer.feed(out)
    return sum(kind == b"P" for kind, _ in framer.messages)
