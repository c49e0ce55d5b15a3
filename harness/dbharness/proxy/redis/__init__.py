"""Record and replay the Redis protocol.

A command takes these steps:

1. `session.py` reads it from the client, with the parser in `framing.py`, and picks a handler. `login.py`
   answers `AUTH` and `HELLO`.
2. `relay.py` turns the command into a request for the recorder. `commands.py` says whether it reads or
   writes, and how it is written in a cassette.
3. In replay the recorder answers from the cassette. Otherwise `upstream.py` runs the command on the real
   server, to which `connection.py` logs in on first need.
4. `session.py` encodes the answer with `framing.py`, and sends it to the client.

Some commands would get another answer in each run, and have handlers of their own: `blocking.py` for those
that wait, `scripts.py` for Lua, `clients.py` and `server_info.py` for those that describe connections and the
server, and `pubsub.py`, `broker.py` and `channels.py` for publish and subscribe.

A slot is one of a server's numbered databases. Each worker has its own slot for each number that its tests
use.
"""

from __future__ import annotations

import itertools

from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.redis.broker import PubSubBroker
from dbharness.proxy.redis.relay import RedisSharedState
from dbharness.proxy.redis.session import RedisSession
from dbharness.proxy.upstream import UpstreamGroup


class RedisProxy:
    """The proxy for all the Redis clients of one process."""

    def __init__(self) -> None:
        self._shared_by_password: dict[str, RedisSharedState] = {}
        self._upstreams = UpstreamGroup()
        self._numbers = itertools.count(1)

    def serve(self, incoming: ClientConnection) -> None:
        """Talk to the client of `incoming` until it leaves."""
        # Each server that the proxy stands in for has a password of its own.
        shared = self._shared_by_password.get(incoming.password)
        if shared is None:
            new = RedisSharedState(PubSubBroker(incoming), self._upstreams)
            shared = self._shared_by_password.setdefault(
                incoming.password, new
            )  # Another thread may be first.
        RedisSession(incoming, shared, next(self._numbers)).run()

    def close(self) -> None:
        """Close every connection to a real server."""
        self._upstreams.close()
        for shared in list(self._shared_by_password.values()):
            shared.broker.close()
