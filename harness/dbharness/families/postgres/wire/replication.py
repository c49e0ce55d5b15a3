"""Replication connections, which cannot be replayed. A live test's bytes pass through as they are."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

from dbharness.cassette.line import Line
from dbharness.cassette.tape import Role
from dbharness.families.address import Target
from dbharness.families.postgres.wire import replies
from dbharness.families.postgres.wire.connection import Connection
from dbharness.families.postgres.wire.login import ACCEPTED
from dbharness.families.postgres.wire.messages import message
from dbharness.families.postgres.wire.stream import Stream, readable


def is_asked_for(options: Mapping[str, str]) -> bool:
    return options.get("replication", "off").lower() not in ("off", "false", "no", "0")


def relay(client: Stream, line: Line, target: Target, options: Mapping[str, str]) -> None:
    if line.role is not Role.LIVE:
        raise line.refuse("it opens a replication connection")
    server = line.aside(lambda: Connection(target.address(), options))
    if server is None:
        return
    with contextlib.closing(server):
        client.socket.sendall(ACCEPTED + replies.write(server.greeting) + message(b"Z", b"I"))
        while True:
            for sock in readable([client.socket, server.socket], None):
                source, sink = (client, server) if sock is client.socket else (server, client)
                source.drain()
                while source.waiting:
                    sink.socket.sendall(message(*source.read()))
