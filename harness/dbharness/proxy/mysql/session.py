"""Read one MySQL client's commands and send their answers, from the greeting until the client leaves.

After the login, the session passes statements to a `MysqlRelay`, and answers simple commands such as a ping
itself. A change of user or a reset of the connection starts a new relay. For a client that has not proved the
proxy's password, nothing runs on the server except the request for its greeting.
"""

from __future__ import annotations

from collections.abc import Callable

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import Effect
from dbharness.errors import HarnessError
from dbharness.proxy.encoding import ProtocolError, to_bytes, to_text
from dbharness.proxy.mysql import connection as commands
from dbharness.proxy.mysql import handshake, results
from dbharness.proxy.mysql.framing import MAX_PAYLOAD, MysqlFields, MysqlFramer
from dbharness.proxy.mysql.handshake import CACHING_SHA2, MysqlGreeting, MysqlLogin
from dbharness.proxy.mysql.login import ServerGreetings, proves_password, with_usable_proof
from dbharness.proxy.mysql.prepared import PreparedStatements
from dbharness.proxy.mysql.relay import Lines, MysqlRelay, MysqlSharedState
from dbharness.proxy.mysql.upstream import LOST, MysqlSessionState
from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.sockets import ClientLeftError, ClientSocket
from dbharness.senders import connections

_LOGIN_LIMIT = 1 << 17
_ACCESS_DENIED = 1045
_FIELD_LIST, _REFRESH, _SHUTDOWN, _DEBUG = 4, 7, 8, 13


class MysqlSession:
    """The conversation with the client of `incoming`. `shared` and `greetings` are common to all clients."""

    def __init__(
        self, incoming: ClientConnection, shared: MysqlSharedState, greetings: ServerGreetings
    ) -> None:
        self._incoming, self._shared, self._greetings = incoming, shared, greetings
        self._client = ClientSocket(incoming.client, blocking=True)  # See `_send`.
        self._framer = MysqlFramer(_LOGIN_LIMIT)
        self._connection_id = shared.ids.new()
        connections.add_key(("mysql", self._connection_id))
        self._relay: MysqlRelay | None = None

    def run(self) -> None:
        """Serve the client until it leaves.

        An error of the harness fails the test, and is sent to the client.
        """
        try:
            greeting = self._greetings.for_client(self._incoming, self._connection_id)
            self._send([greeting.encode()])
            login: MysqlLogin | None = MysqlLogin.parse(self._receive())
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
        if (relay := self._shared.relays.pop(self._connection_id, None)) is not None:
            relay.recorder.close(relay.upstream.close)

    def _receive(self) -> bytes:
        while (payload := self._framer.next()) is None:
            self._framer.feed(self._client.receive())
        return payload

    def _send(self, payloads: list[bytes]) -> None:
        # mysqlclient holds the GIL while it skips unread rows. So the whole answer goes out in one blocking
        # call, which needs no GIL to finish. A non-blocking socket would deadlock on a large answer.
        self._client.socket.sendall(self._framer.frames(payloads))

    def _ask_client(self, payload: bytes) -> bytes:
        self._send([payload])
        return self._receive()

    def _answer(self, lines: Lines, *, binary: bool = False) -> None:
        self._send(results.encode(lines, self._relay.status if self._relay else 0, binary=binary))
        if lines[-1] == LOST:
            raise ConnectionResetError

    def _failure(self, problem: HarnessError) -> Lines:
        self._incoming.cassettes.current.fail(problem)
        return [results.error(1105, "HY000", f"{type(problem).__name__}: {problem}")]

    # Logging in

    def _log_in(self, greeting: MysqlGreeting, login: MysqlLogin) -> MysqlRelay | None:
        if login.flags & handshake.COMPRESSION:
            raise HarnessError(
                "A MySQL client asks for compression, which the harness's proxy does not offer. "
                "Turn the driver's option `compress` off in tests, or run with --db-record=off."
            )
        login = with_usable_proof(login, greeting, self._ask_client)
        trusted = proves_password(login, self._incoming.password, greeting.salt)
        if not trusted and self._incoming.cassettes.current.mode.needs_server:
            self._answer([results.error(_ACCESS_DENIED, "28000", f"Access denied for user {login.user!r}")])
            return None
        if login.plugin == CACHING_SHA2 and login.proof.strip(b"\0"):
            self._send([handshake.FAST_LOGIN])
        relay = self._start(greeting, login, trusted)
        refusal = relay.run_unrecorded("login", self._upstream_opener(relay), refusable=bool(login.database))
        self._answer(refusal or relay.ok_reply())
        return None if refusal else relay

    def _upstream_opener(self, relay: MysqlRelay) -> Callable[[], Lines]:
        state, cassette = relay.state, relay.cassette

        def live() -> Lines:
            lines = relay.upstream.use(state, cassette, lambda connection: [])
            if lines and lines[0].get("error") == _ACCESS_DENIED and cassette.mode is not CassetteMode.LIVE:
                raise relay.recorder.refuse(f"the server turns its login down ({lines[0]['message']})")
            return lines

        return live

    def _start(self, greeting: MysqlGreeting, login: MysqlLogin, trusted: bool) -> MysqlRelay:
        self._leave()
        autocommit = bool(greeting.status & results.AUTOCOMMIT)
        target = self._incoming.target(login.database)
        state = MysqlSessionState(target, login.flags & handshake.OPTIONAL, login.collation, autocommit)
        relay = MysqlRelay(
            self._incoming, self._shared, self._client, self._connection_id, state, greeting.status
        )
        relay.recorder.trusted = trusted
        self._relay = self._shared.relays[self._connection_id] = relay
        return relay

    # Commands

    def _serve(self, relay: MysqlRelay, greeting: MysqlGreeting, login: MysqlLogin) -> MysqlLogin | None:
        """Answer commands until the client quits. If it asks for another login, return that login."""
        prepared = PreparedStatements(relay)
        while (code := MysqlFields(payload := self._receive()).fixed(1)) != commands.QUIT:
            if code == commands.CHANGE_USER:
                return login.changed(payload)
            cassette = relay.cassette
            try:
                if code == commands.QUERY:
                    self._answer(relay.query(to_text(payload[1:]), self._fetch_local_file))
                elif code == commands.RESET:
                    database = relay.state.target.name
                    relay = self._start(greeting, login._replace(database=database), relay.recorder.trusted)
                    prepared = PreparedStatements(relay)
                    self._answer(relay.ok_reply())
                elif commands.PREPARE <= code <= commands.RESET_STATEMENT:
                    self._use_prepared(prepared, code, MysqlFields(payload, 1), relay.status)
                else:
                    self._serve_other_command(relay, code, MysqlFields(payload, 1))
            except ProtocolError:
                raise
            except HarnessError as problem:
                self._answer(self._failure(problem))
            except ClientLeftError:
                if relay.cassette is cassette and cassette.mode is not CassetteMode.LIVE:
                    relay.recorder.refuse("it stops waiting for a statement, so there is no answer to store")
                raise
        return None

    def _fetch_local_file(self, name: str) -> bytes:
        self._send([b"\xfb" + to_bytes(name)])
        return b"".join(iter(self._receive, b""))

    def _use_prepared(
        self, prepared: PreparedStatements, code: int, fields: MysqlFields, status: int
    ) -> None:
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

    def _serve_other_command(self, relay: MysqlRelay, code: int, fields: MysqlFields) -> None:
        state, cassette, upstream = relay.state, relay.cassette, relay.upstream
        if code == commands.PING:
            if cassette.mode is CassetteMode.LIVE and upstream.is_lost(cassette):
                self._answer([LOST])
            else:
                self._answer(relay.ok_reply())
        elif code == commands.INIT_DB:
            self._answer(relay.select(to_text(fields.rest())))
        elif code == commands.KILL:
            self._answer(relay.query(f"KILL {fields.fixed(4)}", self._fetch_local_file))
        elif code == commands.SET_OPTION:
            flags = state.flags & ~handshake.MULTI_STATEMENTS
            if fields.fixed(2) == 0:  # Option 0 turns multi-statements on, and option 1 turns them off.
                flags |= handshake.MULTI_STATEMENTS
            relay.state = state._replace(flags=flags)
            self._answer([{"end": 0}])
        elif code == _FIELD_LIST:
            self._answer([{"end": 0}])  # Only an interactive client asks, to complete names.
        elif code == commands.STATISTICS:
            request = relay.request("statistics", Effect.READ, op="command")
            lines = relay.send(request, lambda: upstream.use(state, cassette, _statistics))
            self._send([to_bytes(lines[0].get("text", ""))])
        elif code in (_REFRESH, _SHUTDOWN, _DEBUG) and cassette.mode is CassetteMode.LIVE:
            argument, request = fields.rest(), relay.request(str(code), Effect.WRITE)
            self._answer(
                relay.send(request, lambda: upstream.use(state, cassette, lambda c: c.ask(code, argument)))
            )
        elif cassette.mode is CassetteMode.LIVE:
            self._answer([results.error(1047, "08S01", f"Command {code} does not pass the harness's proxy")])
        else:
            raise relay.recorder.refuse(
                f"it sends MySQL's command {code}, which is for replicas or administrators"
            )


def _statistics(connection: commands.MysqlConnection) -> Lines:
    connection.command(commands.STATISTICS)
    return [{"text": to_text(connection.receive())}]
