"""Handle replication connections, which cannot be replayed.

A test with a cassette is refused. In a live test, messages pass both ways unchanged.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.families.address import Target
from dbharness.proxy.postgres import replies
from dbharness.proxy.postgres.connection import PostgresConnection
from dbharness.proxy.postgres.framing import message
from dbharness.proxy.postgres.login import ACCEPTED
from dbharness.proxy.postgres.stream import MessageStream
from dbharness.proxy.sockets import readable


def is_asked_for(options: Mapping[str, str]) -> bool:
    """Return whether the startup parameters `options` ask for replication."""
    return options.get("replication", "off").lower() not in ("off", "false", "no", "0")


def pass_through(
    client: MessageStream, recorder: ConnectionRecorder, target: Target, options: Mapping[str, str]
) -> None:
    """Copy messages between `client` and a new connection to `target`, until one side leaves.

    `options` are the startup parameters. `recorder` refuses the connection unless the test is live.
    """
    if recorder.mode is not CassetteMode.LIVE:
        raise recorder.refuse("it opens a replication connection")
    server = recorder.run_unrecorded(lambda: PostgresConnection(target.address(), options))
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
