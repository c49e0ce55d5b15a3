"""Open a connection to the real Postgres server and log in.

The connection uses TCP, TLS or a Unix socket, and SCRAM-SHA-256, MD5 or a clear password. Of the login, only
the server's greeting (its settings and notices) can reach a cassette.
"""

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
from dbharness.proxy.encoding import ProtocolError, to_bytes
from dbharness.proxy.postgres import framing, passfile, replies, scram
from dbharness.proxy.postgres.framing import INT32, PostgresFields, message, string
from dbharness.proxy.postgres.stream import MessageStream, receive

_TIMEOUT = 30
_OK, _CLEAR_TEXT, _MD5, _SASL, _SASL_CONTINUE, _SASL_FINAL = 0, 3, 5, 10, 11, 12


class PostgresLoginError(Exception):
    """A refused login. `line` is the error for the client, which is no fault of the harness."""

    def __init__(self, line: Json) -> None:
        super().__init__(line["error"].get("message", ""))
        self.line = line


class PostgresConnection(MessageStream):
    """A connection to `address` that has logged in with the startup parameters `options`."""

    def __init__(self, address: Address, options: Mapping[str, str]) -> None:
        self.address = address
        self.pid = 0
        self.greeting: replies.Lines = []
        self._key = b""
        try:
            with contextlib.ExitStack() as on_failure:
                super().__init__(_open_socket(address))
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
        self.send(framing.packet(framing.VERSION, pairs + b"\0"))
        self._authenticate()
        while (received := self._next())[0] != b"Z":
            if received[0] == b"K":
                self.pid, self._key = PostgresFields(received[1]).number(INT32), received[1]
            else:
                self.greeting += replies.read([received])

    def _next(self) -> framing.Message:
        received = self.read()
        if received[0] == b"E":
            raise PostgresLoginError(replies.read([received])[0])
        return received

    def _authenticate(self) -> None:
        user, password = self.address.user, self.address.password or passfile.password_for(self.address)
        scram_login = None
        while True:
            kind, body = self._next()
            code, data = PostgresFields(body).number(INT32) if kind == b"R" else None, body[4:]
            if code == _OK:
                if scram_login is not None and not scram_login.verified:
                    raise ProtocolError("the server did not prove that it knows the password")
                return
            if code == _CLEAR_TEXT:
                self.send(message(b"p", string(password)))
            elif code == _MD5:
                self.send(message(b"p", b"md5" + _md5(_md5(to_bytes(password + user)) + data) + b"\0"))
            elif code == _SASL and scram.MECHANISM in data.split(b"\0"):
                scram_login = scram.Scram(password)
                self.send(message(b"p", scram.MECHANISM + b"\0" + framing.sized(scram_login.first())))
            elif code == _SASL_CONTINUE and scram_login is not None:
                self.send(message(b"p", scram_login.proof(data)))
            elif code == _SASL_FINAL and scram_login is not None:
                scram_login.verify(data)
            else:
                raise ProtocolError("it asks for a login other than SCRAM-SHA-256, MD5 or a password")

    def cancel(self) -> None:
        """Have the server cancel the running statement, and wait until it has taken the request."""
        with contextlib.suppress(OSError, EOFError, ProtocolError), _open_socket(self.address) as sock:
            sock.sendall(framing.packet(framing.CANCEL, self._key))
            sock.recv(1)


def _md5(data: bytes) -> bytes:
    return hashlib.md5(data, usedforsecurity=False).hexdigest().encode()


def _open_socket(address: Address) -> socket.socket:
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
            host_and_port = (address.options.get("hostaddr") or host, port)
            sock = on_failure.enter_context(socket.create_connection(host_and_port, _TIMEOUT))
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock = _secure(sock, host, address.options)
        on_failure.pop_all()
    return sock


def _secure(sock: socket.socket, host: str, options: Mapping[str, str]) -> socket.socket:
    mode = options.get("sslmode") or "prefer"
    if mode == "disable":
        return sock
    sock.sendall(framing.packet(framing.SSL))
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
