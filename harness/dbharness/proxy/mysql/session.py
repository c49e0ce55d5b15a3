"""One MySQL client, from the greeting on.

Nothing but the greeting reaches the server for a client that has not proved the endpoint's password. No part
of a login is stored.
"""

from __future__ import annotations

import hmac
import secrets
from collections.abc import Callable

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import NOT_SQL, Effect, Json, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.errors import HarnessError
from dbharness.families.address import Address
from dbharness.proxy.encoding import ProtocolError, to_bytes, to_text
from dbharness.proxy.mysql import connection as commands
from dbharness.proxy.mysql import handshake, results
from dbharness.proxy.mysql.handshake import CACHING_SHA2, NATIVE, Greeting, Login
from dbharness.proxy.mysql.packets import MAX_PAYLOAD, Fields, Framer
from dbharness.proxy.mysql.prepared import Prepared
from dbharness.proxy.mysql.relay import Lines, Relay, Shared
from dbharness.proxy.mysql.upstream import LOST, State
from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.sockets import ClientLeftError, ClientSocket

_GREETING = Request("mysql", "greeting", Effect.SHARED, op="connect", dialect=NOT_SQL)
_LOGIN_LIMIT = 1 << 17
_ACCESS_DENIED = 1045
_FIELD_LIST, _REFRESH, _SHUTDOWN, _DEBUG = 4, 7, 8, 13


class Session:
    def __init__(self, link: ClientConnection, shared: Shared, greet: Callable[[Address], Json]) -> None:
        self._link, self._shared, self._greet = link, shared, greet
        self._client = ClientSocket(link.client, blocking=True)  # See `_send`.
        self._framer = Framer(_LOGIN_LIMIT)
        self._number = shared.ids.new()
        self._relay: Relay | None = None

    def run(self) -> None:
        try:
            greeting = self._greeting()
            self._send([greeting.encode()])
            login: Login | None = Login.parse(self._receive())
            while login is not None and (relay := self._log_in(greeting, login)) is not None:
                self._framer.limit = MAX_PAYLOAD
                login = self._serve(relay, greeting, login)
        except ProtocolError as problem:
            self._answer([results.error(1158, "08S01", f"Bad packet: {problem}")])
        except HarnessError as problem:
            self._answer(self._failure(problem))
        finally:
            self._leave()

    def _leave(self) -> None:
        if (relay := self._shared.relays.pop(self._number, None)) is not None:
            relay.line.close(relay.upstream.close)

    def _receive(self) -> bytes:
        while (payload := self._framer.next()) is None:
            self._framer.feed(self._client.receive())
        return payload

    def _send(self, payloads: list[bytes]) -> None:
        # mysqlclient holds the GIL while it skips unread rows. So the whole answer goes out in one blocking
        # call, which needs no GIL to finish. A non-blocking socket would deadlock on a large answer.
        self._client.socket.sendall(self._framer.frames(payloads))

    def _answer(self, lines: Lines, *, binary: bool = False) -> None:
        self._send(results.encode(lines, self._relay.status if self._relay else 0, binary=binary))
        if lines[-1] == LOST:
            raise ConnectionResetError

    def _failure(self, problem: HarnessError) -> Lines:
        self._link.cassettes.current.fail(problem)
        return [results.error(1105, "HY000", f"{type(problem).__name__}: {problem}")]

    # Logging in

    def _greeting(self) -> Greeting:
        server = self._link.target("")
        reply = ConnectionRecorder(self._link.cassettes, server).exchange(
            _GREETING, lambda: Reply([self._greet(server.address())])
        )
        facts, salt = reply.lines[0], secrets.token_urlsafe(15).encode()
        known = Greeting(facts["version"], facts["collation"], facts["status"], facts["plugin"])
        return known._replace(connection=self._number, salt=salt)

    def _log_in(self, greeting: Greeting, login: Login) -> Relay | None:
        plugin, given = login.plugin, login.proof
        if plugin not in (NATIVE, CACHING_SHA2) or (not given and login.flags & handshake.PLUGINS):
            plugin = greeting.plugin
            self._send([b"\xfe%b\0%b\0" % (plugin.encode(), greeting.salt)])
            given = self._receive()
        expected = (handshake.proof(plugin, self._link.password, greeting.salt + end) for end in (b"", b"\0"))
        # Some clients take the zero byte after the salt for a part of it.
        trusted = sum(hmac.compare_digest(given, one) for one in expected) > 0
        if not trusted and self._link.cassettes.current.mode.needs_server:
            self._answer([results.error(_ACCESS_DENIED, "28000", f"Access denied for user {login.user!r}")])
            return None
        if plugin == CACHING_SHA2 and given.strip(b"\0"):
            self._send([handshake.FAST_LOGIN])
        relay = self._start(greeting, login, trusted)
        refusal = relay.run_unrecorded("login", self._opener(relay))
        self._answer(refusal or relay.done())
        return None if refusal else relay

    def _opener(self, relay: Relay) -> Callable[[], Lines]:
        state, turn = relay.state, relay.turn

        def live() -> Lines:
            lines = relay.upstream.use(state, turn, lambda connection: [])
            if lines and lines[0].get("error") == _ACCESS_DENIED and turn.mode is not CassetteMode.LIVE:
                raise relay.line.refuse(f"the server turns its login down ({lines[0]['message']})")
            return lines

        return live

    def _start(self, greeting: Greeting, login: Login, trusted: bool) -> Relay:
        self._leave()
        autocommit, target = bool(greeting.status & results.AUTOCOMMIT), self._link.target(login.database)
        state = State(target, login.flags & handshake.CHOSEN, login.collation, autocommit)
        relay = Relay(self._link, self._shared, self._client, self._number, state, greeting.status)
        relay.line.trusted = trusted
        self._relay = self._shared.relays[self._number] = relay
        return relay

    # Commands

    def _serve(self, relay: Relay, greeting: Greeting, login: Login) -> Login | None:
        """Returns the next login, if the client asks for one."""
        prepared = Prepared(relay)
        while (code := Fields(payload := self._receive()).fixed(1)) != commands.QUIT:
            if code == commands.CHANGE_USER:
                return login.changed(payload)
            turn = relay.turn
            try:
                if code == commands.QUERY:
                    self._answer(relay.query(to_text(payload[1:]), self._fetch))
                elif code == commands.RESET:
                    database = relay.state.target.name
                    relay = self._start(greeting, login._replace(database=database), relay.line.trusted)
                    prepared = Prepared(relay)
                    self._answer(relay.done())
                elif commands.PREPARE <= code <= commands.RESET_STATEMENT:
                    self._use_prepared(prepared, code, Fields(payload, 1), relay.status)
                else:
                    self._other(relay, code, Fields(payload, 1))
            except ProtocolError:
                raise
            except HarnessError as problem:
                self._answer(self._failure(problem))
            except ClientLeftError:
                if relay.turn is turn and turn.mode is not CassetteMode.LIVE:
                    relay.line.refuse("it stops waiting for a statement, so there is no answer to store")
                raise
        return None

    def _fetch(self, name: str) -> bytes:
        self._send([b"\xfb" + to_bytes(name)])
        return b"".join(iter(self._receive, b""))

    def _use_prepared(self, prepared: Prepared, code: int, fields: Fields, status: int) -> None:
        if code == commands.PREPARE:
            number, lines = prepared.prepare(fields.rest())
            if number:
                self._send(results.encode_description(number, lines[0], status))
            else:
                self._answer(lines)
        elif code == commands.EXECUTE:
            self._answer(prepared.execute(fields), binary=True)
        elif code == commands.LONG_DATA:
            prepared.add_data(fields)
        elif code == commands.CLOSE:
            prepared.close(fields)
        else:
            self._answer(prepared.reset(fields))

    def _other(self, relay: Relay, code: int, fields: Fields) -> None:
        state, turn, upstream = relay.state, relay.turn, relay.upstream
        if code == commands.PING:
            self._answer(
                [LOST] if turn.mode is CassetteMode.LIVE and upstream.is_lost(turn) else relay.done()
            )
        elif code == commands.INIT_DB:
            self._answer(relay.select(to_text(fields.rest())))
        elif code == commands.KILL:
            self._answer(relay.query(f"KILL {fields.fixed(4)}", self._fetch))
        elif code == commands.SET_OPTION:
            several = 0 if fields.fixed(2) else handshake.MULTI_STATEMENTS
            relay.state = state._replace(flags=state.flags & ~handshake.MULTI_STATEMENTS | several)
            self._answer([{"end": 0}])
        elif code == _FIELD_LIST:
            self._answer([{"end": 0}])  # Only an interactive client asks, to complete names.
        elif code == commands.STATISTICS:
            request = relay.request("statistics", Effect.READ, op="command")
            lines = relay.send(request, lambda: upstream.use(state, turn, _statistics))
            self._send([to_bytes(lines[0].get("text", ""))])
        elif code in (_REFRESH, _SHUTDOWN, _DEBUG) and turn.mode is CassetteMode.LIVE:
            argument, request = fields.rest(), relay.request(str(code), Effect.WRITE)
            self._answer(
                relay.send(request, lambda: upstream.use(state, turn, lambda c: c.ask(code, argument)))
            )
        elif turn.mode is CassetteMode.LIVE:
            self._answer(
                [results.error(1047, "08S01", f"Command {code} does not pass the harness's endpoint")]
            )
        else:
            raise relay.line.refuse(
                f"it sends MySQL's command {code}, which is for replicas or administrators"
            )


def _statistics(connection: commands.Connection) -> Lines:
    connection.command(commands.STATISTICS)
    return [{"text": to_text(connection.receive())}]
