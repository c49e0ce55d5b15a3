"""Replication connections, which cannot be replayed. A live test's bytes pass through as they are."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.families.address import Target
from dbharness.proxy.postgres import replies
from dbharness.proxy.postgres.connection import Connection
from dbharness.proxy.postgres.login import ACCEPTED
from dbharness.proxy.postgres.messages import message
from dbharness.proxy.postgres.stream import Stream, readable


def is_asked_for(options: Mapping[str, str]) -> bool:
    return options.get("replication", "off").lower() not in ("off", "false", "no", "0")


def relay(client: Stream, line: ConnectionRecorder, target: Target, options: Mapping[str, str]) -> None:
    if line.mode is not CassetteMode.LIVE:
        raise line.refuse("it opens a replication connection")
    server = line.run_unrecorded(lambda: Connection(target.address(), options))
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
