"""The real connection behind a client. It is opened at its first use.

It misses whatever was replayed, so each use says what the client takes its state to be, and it is brought
into that state first.
"""

from __future__ import annotations

import socket
import ssl
import threading
from collections.abc import Sequence
from typing import NamedTuple

from dbharness.cassette.model import Json
from dbharness.errors import ServerError
from dbharness.families.address import Address, Target, is_on
from dbharness.proxy import sockets
from dbharness.proxy.encoding import ProtocolError, to_bytes
from dbharness.proxy.redis import resp
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.sockets import ClientSocket


class State(NamedTuple):
    target: Target
    protocol: int = 2
    name: bytes = b""
    watch: int = 0
    """Changes whenever the client's watched keys are forgotten."""
    multi: int = 0
    """Another number for each MULTI, and 0 outside one."""
    mark: Words = ()
    """A command of the harness's own, to be queued first in the MULTI."""

    def after_multi(self) -> State:
        return self._replace(multi=0, mark=(), watch=self.watch + 1)


def _tls(address: Address, connection: socket.socket) -> socket.socket:
    options = address.options
    context = ssl.create_default_context(cafile=options.get("ssl_ca_certs"))
    verify = options.get("ssl_cert_reqs", "").lower() != "none"
    context.check_hostname = verify and (
        "ssl_check_hostname" not in options or is_on(options, "ssl_check_hostname")
    )
    if not verify:
        context.verify_mode = ssl.CERT_NONE
    if "ssl_certfile" in options:
        context.load_cert_chain(
            options["ssl_certfile"], options.get("ssl_keyfile"), options.get("ssl_password")
        )
    return context.wrap_socket(connection, server_hostname=address.host)


class Connection:
    """A logged-in connection. Its methods raise `OSError` once it is lost."""

    def __init__(self, address: Address) -> None:
        self._parser = resp.ReplyParser()
        try:
            self.socket = sockets.dial(address, 6379)
        except OSError as error:
            raise sockets.unreachable("Redis", address, error) from None
        try:
            if any(key.startswith("ssl") for key in address.options):
                self.socket = _tls(address, self.socket)
            if address.password or address.user:
                user = [address.user] if address.user else []
                self.insist(b"AUTH", *map(to_bytes, [*user, address.password]))
            self.socket.settimeout(None)
        except (OSError, ServerError, ProtocolError) as error:
            self.socket.close()
            raise sockets.unreachable("Redis", address, error) from None

    def send(self, commands: Sequence[Words]) -> None:
        self.socket.sendall(b"".join(map(resp.pack, commands)))

    def read(self, client: ClientSocket | None = None) -> Json:
        while (value := self._parser.next()) is resp.MORE:
            self._parser.feed(sockets.receive(self.socket, client))
        return value

    def read_ready(self) -> Json:
        """The next value if it has arrived, or else `MORE`."""
        while (value := self._parser.next()) is resp.MORE and sockets.is_readable(self.socket):
            self._parser.feed(sockets.receive(self.socket))
        return value

    def insist(self, *words: bytes) -> None:
        self.send([words])
        while resp.is_a(value := self.read(), "push"):
            pass
        if resp.is_a(value, "error"):
            raise ServerError(f"Redis answered {words[0].decode()} with {value['error']!r}")

    def close(self) -> None:
        sockets.hang_up(self.socket)
        self.socket.close()


class Upstream:
    def __init__(self, client: ClientSocket) -> None:
        self.connection: Connection | None = None
        self._client = client
        self._thread = threading.current_thread()
        self._state: State | None = None
        self._slot = ""
        self._turn: object = None

    def call(self, state: State, turn: object, commands: Sequence[Words], blocks: bool = False) -> list[Json]:
        """A connection that was lost in an earlier `turn` is opened again. Otherwise that is an `OSError`."""
        try:
            if turn is not self._turn:
                self._turn = turn
                self._drop_if_lost()
            connection = self._ready(state)
            connection.send(commands)
            waiting = self._client if blocks and threading.current_thread() is self._thread else None
            values: list[Json] = []
            while len(values) < len(commands):
                if resp.is_a(value := connection.read(waiting), "push"):
                    self._client.queue(resp.encode(value, 3))
                else:
                    values.append(value)
        except BaseException:
            self.close()
            raise
        return values

    def note_exec(self) -> None:
        self._state = self._state and self._state.after_multi()

    def _drop_if_lost(self) -> None:
        try:
            if self.connection is not None and sockets.is_readable(self.connection.socket):
                self.connection.read_ready()
        except OSError:
            self.close()

    def _ready(self, state: State) -> Connection:
        if self.connection is not None and state is self._state:
            return self.connection
        address = state.target.address()
        if self.connection is None or self._state is None:
            self.connection = Connection(address)
            self._state, self._slot = State(state.target, watch=state.watch), "0"
        connection, now = self.connection, self._state
        if not now.multi or now.multi != state.multi:
            if now.multi:
                connection.insist(b"DISCARD")
            if now.protocol != state.protocol:
                connection.insist(b"HELLO", b"%d" % state.protocol)
            if now.name != state.name:
                connection.insist(b"CLIENT", b"SETNAME", state.name)
            if address.database not in ("", self._slot):
                connection.insist(b"SELECT", to_bytes(address.database))
                self._slot = address.database
            if now.watch != state.watch:
                connection.insist(b"UNWATCH")
            if state.multi:
                connection.insist(b"MULTI")
            if state.mark:
                connection.insist(*state.mark)
        elif now.target is not state.target:
            self._slot = ""  # A queued SELECT may or may not run.
        self._state = state
        return connection

    def close(self) -> None:
        connection, self.connection = self.connection, None
        if connection is not None:
            connection.close()
