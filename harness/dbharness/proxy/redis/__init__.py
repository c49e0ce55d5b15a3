"""Record and replay of the Redis protocol."""

from __future__ import annotations

import itertools

from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.redis.broker import Broker
from dbharness.proxy.redis.relay import Shared
from dbharness.proxy.redis.session import Session


class RedisProxy:
    def __init__(self) -> None:
        self._endpoints: dict[str, Shared] = {}
        self._sessions: set[Session] = set()
        self._numbers = itertools.count(1)

    def serve(self, link: ClientConnection) -> None:
        # Each endpoint has a password of its own, and may lead to another server.
        shared = self._endpoints.get(link.password) or self._endpoints.setdefault(
            link.password, Shared(Broker(link))
        )
        session = Session(link, shared, next(self._numbers))
        self._sessions.add(session)
        try:
            session.run()
        finally:
            self._sessions.discard(session)

    def close(self) -> None:
        for session in list(self._sessions):
            session.relay.upstream.close()
        for shared in list(self._endpoints.values()):
            shared.broker.close()
