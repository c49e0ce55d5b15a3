"""Connect and log in to a real MySQL or MariaDB server, and run commands there.

The login starts TLS if the address asks for it, and then follows the server's requests until the server
accepts or refuses it. A password is sent as it is only over TLS or a Unix socket. The answers to commands are
returned as reply lines, which are the JSON values that a cassette stores.
"""

from __future__ import annotations

import contextlib
import socket
from collections.abc import Generator, Iterable
from typing import TypeVar

from dbharness.cassette.model import Json
from dbharness.errors import ServerError, require
from dbharness.families.address import Address
from dbharness.families.mysql.tls import tls_context
from dbharness.proxy import sockets
from dbharness.proxy.encoding import ProtocolError, to_bytes, to_text
from dbharness.proxy.mysql import handshake, results
from dbharness.proxy.mysql.framing import EOF, ERROR, OK, MysqlFields, MysqlFramer
from dbharness.proxy.mysql.handshake import CACHING_SHA2, NATIVE, SHA256, MysqlGreeting, MysqlLogin
from dbharness.proxy.sockets import ClientSocket

T = TypeVar("T")

QUIT, INIT_DB, QUERY, STATISTICS, KILL, PING, CHANGE_USER = 1, 2, 3, 9, 12, 14, 17
PREPARE, EXECUTE, LONG_DATA, CLOSE, RESET_STATEMENT, SET_OPTION, RESET = 22, 23, 24, 25, 26, 27, 31
_LOGIN_ROUNDS = 8


class MysqlRefusedError(Exception):
    """The server refused a command of the harness's own. `line` is the reply line with its error."""

    def __init__(self, line: Json) -> None:
        super().__init__(line["message"])
        self.line = line


class MysqlConnection:
    """A connection to the server at `address`, whose methods raise `OSError` once it is lost.

    `flags` are the optional capabilities to ask for. `collation` defaults to the server's. A login that the
    server denies does not raise an error, but sets `refusal`.
    """

    def __init__(self, address: Address, flags: int, collation: int | None = None) -> None:
        self._framer = MysqlFramer()
        self.refusal: Json = None
        """The error with which the server answered the login, if it did."""
        try:
            self.socket = sockets.dial(address, 3306)
            try:
                if (first := self.receive())[:1] == b"\xff":
                    raise MysqlRefusedError(results.parse_error(first))
                self.greeting = MysqlGreeting.parse(first)
                self.status = self.greeting.status & results.SESSION
                self._log_in(
                    address, MysqlLogin(handshake.BASIC | flags, collation or self.greeting.collation)
                )
                self.socket.settimeout(None)
            except BaseException:
                self.socket.close()
                raise
        except (OSError, ProtocolError, MysqlRefusedError) as error:
            raise sockets.unreachable("MySQL", address, error) from None

    def _log_in(self, address: Address, login: MysqlLogin) -> None:
        is_secure = self.socket.family == getattr(socket, "AF_UNIX", None)
        if not is_secure and (context := tls_context(address.options)) is not None:
            if not self.greeting.capabilities & handshake.TLS:
                raise ProtocolError("TLS is asked for, and the server does not offer it")
            login = login._replace(flags=login.flags | handshake.TLS)
            is_secure = True
            self.send([login.head()])
            self.socket = context.wrap_socket(self.socket, server_hostname=address.host)
        password, salt = to_bytes(address.password) + b"\0", self.greeting.salt
        plugin = CACHING_SHA2 if self.greeting.plugin == CACHING_SHA2 else NATIVE
        proof = handshake.proof(plugin, address.password, salt)
        self.send([login._replace(user=address.user, proof=proof, plugin=plugin).encode()])
        for _ in range(_LOGIN_ROUNDS):
            fields = MysqlFields(payload := self.receive())
            kind = fields.fixed(1)
            if kind == OK:
                self.status = results.parse_ok(payload)[0]["status"]
                return
            if kind == ERROR:
                self.refusal = results.parse_error(payload)
                return
            if kind == EOF:
                plugin, salt = to_text(fields.terminated()), fields.rest()[:20]
                if plugin == SHA256:
                    self.send([password if is_secure or not address.password else b"\x01"])
                elif plugin in (NATIVE, CACHING_SHA2):
                    self.send([handshake.proof(plugin, address.password, salt)])
                else:
                    raise ServerError(
                        f"The MySQL account {address.user!r} logs in with {plugin}, which the harness cannot "
                        f"record through. Use an account with {CACHING_SHA2} or {NATIVE}."
                    )
            elif payload == handshake.FULL_LOGIN:
                self.send([password if is_secure else b"\x02"])
            elif payload != handshake.FAST_LOGIN:
                self.send([_encrypt(handshake.mask(password, salt), fields.rest())])
        raise ProtocolError("the login does not end")

    def send(self, payloads: Iterable[bytes]) -> None:
        """Send each of `payloads` as a packet."""
        self.socket.sendall(self._framer.frames(payloads))

    def receive(self, client: ClientSocket | None = None) -> bytes:
        """Return the next payload. If `client` is given, the wait ends when that client leaves."""
        while (payload := self._framer.next()) is None:
            self._framer.feed(sockets.receive(self.socket, client))
        return payload

    def command(self, code: int, argument: bytes = b"") -> None:
        """Send the command with this `code` and `argument`, and do not read its answer."""
        self._framer.sequence = 0
        self.send([bytes((code,)) + argument])

    def read(
        self, reader: Generator[bool, bytes, T], client: ClientSocket | None = None, file: bytes = b""
    ) -> T:
        """Feed the server's payloads to `reader`, and return its result.

        The wait ends if `client` leaves. A server that asks for a local file gets `file`, whichever file it
        names.
        """
        try:
            wants_file = next(reader)
            while True:
                if wants_file:
                    size = sockets.CHUNK
                    self.send([*(file[at : at + size] for at in range(0, len(file), size)), b""])
                wants_file = reader.send(self.receive(client))
        except StopIteration as finished:
            result: T = finished.value
            return result

    def ask(
        self, code: int, argument: bytes = b"", client: ClientSocket | None = None, file: bytes = b""
    ) -> list[Json]:
        """Run the command with this `code` and `argument`, and return its reply lines.

        `client` and `file` are passed on to `read`.
        """
        # A server that refuses a packet for its size says so before it hangs up.
        with contextlib.suppress(BrokenPipeError, ConnectionResetError):
            self.command(code, argument)
        lines = self.read(results.read_answer(binary=code == EXECUTE), client, file)
        if (status := results.status_of(lines)) is not None:
            self.status = status
        return lines

    def ask_or_raise(self, code: int, argument: bytes) -> None:
        """Run the command with this `code` and `argument`, and raise `MysqlRefusedError` if it fails."""
        if results.failed(lines := self.ask(code, argument)):
            raise MysqlRefusedError(lines[-1])

    def close(self) -> None:
        """Tell the server that we are leaving, without waiting, and close the socket."""
        with contextlib.suppress(OSError):
            self.socket.settimeout(0)
            self.command(QUIT)
        sockets.hang_up(self.socket)
        self.socket.close()


def _encrypt(secret: bytes, public_key: bytes) -> bytes:
    keys, padding, hashes = (
        require(f"cryptography.hazmat.primitives.{name}", "mysql")
        for name in ("serialization", "asymmetric.padding", "hashes")
    )
    try:
        key = keys.load_pem_public_key(public_key)
    except ValueError:
        raise ProtocolError("the server's public key cannot be read") from None
    return bytes(key.encrypt(secret, padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None)))
