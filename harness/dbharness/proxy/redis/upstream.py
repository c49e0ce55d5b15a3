"""Run one client's commands on the real Redis server.

The connection opens on first need, and it has missed whatever was replayed before. So each use comes with the
state that the client believes its connection to have. The upstream first sends the commands that bring the
real connection into that state: its protocol, name, database, watched keys and open MULTI.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import NamedTuple

from dbharness.cassette.model import Json
from dbharness.families.address import Address, Target
from dbharness.proxy import sockets
from dbharness.proxy.encoding import to_bytes
from dbharness.proxy.redis import framing
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.connection import RedisServerConnection
from dbharness.proxy.sockets import ClientSocket
from dbharness.proxy.upstream import LazyUpstream, UpstreamGroup


class RedisSessionState(NamedTuple):
    """The state that a client believes its connection to have. `target` is the selected database."""

    target: Target
    protocol: int = 2
    name: bytes = b""
    watch: int = 0
    """A number that changes whenever the client's watched keys are forgotten."""
    multi: int = 0
    """A number that is different for each MULTI, and is 0 outside one."""
    marker: Words = ()
    """The broker's marker command, if that must be queued first in the MULTI."""

    def after_multi(self) -> RedisSessionState:
        """Return the state after an EXEC or a DISCARD, which also forget the watched keys."""
        return self._replace(multi=0, marker=(), watch=self.watch + 1)


class RedisUpstream(LazyUpstream[RedisServerConnection]):
    """The real connection behind `client`. `group` closes it at the end of the run."""

    def __init__(self, group: UpstreamGroup, client: ClientSocket) -> None:
        super().__init__(group)
        self._client = client
        self._thread = threading.current_thread()
        self._state: RedisSessionState | None = None
        self._slot = ""

    def call(
        self, state: RedisSessionState, cassette: object, commands: Sequence[Words], blocks: bool = False
    ) -> list[Json]:
        """Bring the connection into `state`, run `commands`, and return their replies.

        A connection that was lost before `cassette` became current is opened again. A later loss raises
        `OSError`. If the command `blocks`, the wait ends when the client leaves.
        """
        try:
            self.start_use(cassette)
            connection = self._synchronize(state)
            connection.send(commands)
            waiting = self._client if blocks and threading.current_thread() is self._thread else None
            values: list[Json] = []
            while len(values) < len(commands):
                if framing.is_a(value := connection.read(waiting), "push"):
                    self._client.queue(framing.encode(value, 3))
                else:
                    values.append(value)
        except BaseException:
            self.close()
            raise
        return values

    def note_exec(self) -> None:
        """Note that an EXEC has ended the real connection's MULTI."""
        if self._state is not None:
            self._state = self._state.after_multi()

    def was_closed_by_server(self, connection: RedisServerConnection) -> bool:
        """Return whether the server has ended `connection`, which is idle."""
        try:
            if sockets.is_readable(connection.socket):
                connection.read_ready()
        except OSError:
            return True
        return False

    def _synchronize(self, state: RedisSessionState) -> RedisServerConnection:
        """Return an open connection that is in `state`."""
        if self.connection is not None and state is self._state:
            return self.connection
        address = state.target.address()
        connection = self.ensure_open(lambda: self._connect(address, state))
        now = self._state
        assert now is not None
        if not now.multi or now.multi != state.multi:
            if now.multi:
                connection.run_or_raise(b"DISCARD")
            if now.protocol != state.protocol:
                connection.run_or_raise(b"HELLO", b"%d" % state.protocol)
            if now.name != state.name:
                connection.run_or_raise(b"CLIENT", b"SETNAME", state.name)
            if address.database not in ("", self._slot):
                connection.run_or_raise(b"SELECT", to_bytes(address.database))
                self._slot = address.database
            if now.watch != state.watch:
                connection.run_or_raise(b"UNWATCH")
            if state.multi:
                connection.run_or_raise(b"MULTI")
            if state.marker:
                connection.run_or_raise(*state.marker)
        elif now.target is not state.target:
            self._slot = ""  # A queued SELECT may or may not run.
        self._state = state
        return connection

    def _connect(self, address: Address, state: RedisSessionState) -> RedisServerConnection:
        connection = RedisServerConnection(address)
        self._state, self._slot = RedisSessionState(state.target, watch=state.watch), "0"
        return connection
