"""Replication connections, which cannot be replayed. A live test's bytes pass through as they are."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

from dbharness.cassette.cassette import Role
from dbharness.cassette.recorder import Line
from dbharness.families.address import Target
from dbharness.proxy.postgres import replies
from dbharness.proxy.postgres.connection import Connection
from dbharness.proxy.postgres.login import ACCEPTED
from dbharness.proxy.postgres.messages import message
from dbharness.proxy.postgres.stream import Stream, readable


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
