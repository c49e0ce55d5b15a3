"""Open a connection to the real server and log in. Nothing of the login is kept but its greeting."""

from __future__ import annotations

import contextlib
import hashlib
import os
import socket
import ssl
from collections.abc import Mapping

from dbharness.cassette.model import Json
from dbharness.errors import ServerError
from dbharness.families.address import Address
from dbharness.proxy.encoding import to_bytes
from dbharness.proxy.postgres import messages, passfile, replies, scram
from dbharness.proxy.postgres.messages import INT32, Fields, ProtocolError, message, string
from dbharness.proxy.postgres.stream import Stream, receive

_TIMEOUT = 30
_OK, _CLEAR_TEXT, _MD5, _SASL, _SASL_CONTINUE, _SASL_FINAL = 0, 3, 5, 10, 11, 12


class LoginRefusedError(Exception):
    """The server said no. That is the application's business, and no fault of the harness."""

    def __init__(self, line: Json) -> None:
        super().__init__(line["error"].get("message", ""))
        self.line = line


class Connection(Stream):
    def __init__(self, address: Address, options: Mapping[str, str]) -> None:
        self.address = address
        self.pid = 0
        self.greeting: replies.Lines = []
        self._key = b""
        try:
            with contextlib.ExitStack() as on_failure:
                super().__init__(_dial(address))
                on_failure.callback(self.close)
                self._log_in({"user": address.user, "database": address.database, **options})
                on_failure.pop_all()
        except (OSError, EOFError, ProtocolError) as error:
            raise ServerError(
                f"Cannot log in to Postgres at {address.host}:{address.port}: "
                f"{str(error) or 'it hung up'}. Check that the server runs, and its URL."
            ) from None
        self.socket.settimeout(None)

    def _log_in(self, options: Mapping[str, str]) -> None:
        pairs = b"".join(string(name) + string(value) for name, value in options.items())
        self.send(messages.packet(messages.VERSION, pairs + b"\0"))
        self._authenticate()
        while (got := self._next())[0] != b"Z":
            if got[0] == b"K":
                self.pid, self._key = Fields(got[1]).number(INT32), got[1]
            else:
                self.greeting += replies.read([got])

    def _next(self) -> messages.Message:
        got = self.read()
        if got[0] == b"E":
            raise LoginRefusedError(replies.read([got])[0])
        return got

    def _authenticate(self) -> None:
        user, password = self.address.user, self.address.password or passfile.password_for(self.address)
        exchange = None
        while True:
            kind, body = self._next()
            code, data = Fields(body).number(INT32) if kind == b"R" else None, body[4:]
            if code == _OK:
                if exchange is not None and not exchange.verified:
                    raise ProtocolError("the server did not prove that it knows the password")
                return
            if code == _CLEAR_TEXT:
                self.send(message(b"p", string(password)))
            elif code == _MD5:
                self.send(message(b"p", b"md5" + _md5(_md5(to_bytes(password + user)) + data) + b"\0"))
            elif code == _SASL and scram.MECHANISM in data.split(b"\0"):
                exchange = scram.Scram(password)
                self.send(message(b"p", scram.MECHANISM + b"\0" + messages.sized(exchange.first())))
            elif code == _SASL_CONTINUE and exchange is not None:
                self.send(message(b"p", exchange.proof(data)))
            elif code == _SASL_FINAL and exchange is not None:
                exchange.verify(data)
            else:
                raise ProtocolError("it asks for a login other than SCRAM-SHA-256, MD5 or a password")

    def cancel(self) -> None:
        """Have the server cancel the running statement, and wait until it has taken the request."""
        with contextlib.suppress(OSError, EOFError, ProtocolError), _dial(self.address) as sock:
            sock.sendall(messages.packet(messages.CANCEL, self._key))
            sock.recv(1)


def _md5(data: bytes) -> bytes:
    return hashlib.md5(data, usedforsecurity=False).hexdigest().encode()


def _dial(address: Address) -> socket.socket:
    host, port = address.host, address.port or 5432
    if not host:
        folders = ("/var/run/postgresql", "/tmp")
        host = next((f for f in folders if os.path.exists(f"{f}/.s.PGSQL.{port}")), "localhost")
    with contextlib.ExitStack() as on_failure:
        if host.startswith(("/", "@")):
            sock = on_failure.enter_context(socket.socket(socket.AF_UNIX))
            sock.settimeout(_TIMEOUT)
            folder = "\0" + host[1:] if host.startswith("@") else host
            sock.connect(f"{folder}/.s.PGSQL.{port}")
        else:
            peer = (address.options.get("hostaddr") or host, port)
            sock = on_failure.enter_context(socket.create_connection(peer, _TIMEOUT))
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock = _secure(sock, host, address.options)
        on_failure.pop_all()
    return sock


def _secure(sock: socket.socket, host: str, options: Mapping[str, str]) -> socket.socket:
    mode = options.get("sslmode") or "prefer"
    if mode == "disable":
        return sock
    sock.sendall(messages.packet(messages.SSL))
    if receive(sock, 1) != b"S":
        if mode in ("allow", "prefer"):
            return sock
        raise ProtocolError(f"it offers no TLS, and sslmode is {mode}")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = mode == "verify-full"
    roots = options.get("sslrootcert") or os.path.expanduser("~/.postgresql/root.crt")
    if roots == "system":
        context.load_default_certs()
    elif mode.startswith("verify") or (mode == "require" and os.path.exists(roots)):
        context.load_verify_locations(roots)
    else:
        context.verify_mode = ssl.CERT_NONE
    if certificate := options.get("sslcert"):
        context.load_cert_chain(certificate, options.get("sslkey"), options.get("sslpassword", ""))
    return context.wrap_socket(sock, server_hostname=host)
