"""Record and replay of the MySQL protocol."""

from __future__ import annotations

from dbharness.cassette.model import Json
from dbharness.families.address import Address
from dbharness.proxy.mysql.connection import Connection
from dbharness.proxy.mysql.handshake import CACHING_SHA2, NATIVE
from dbharness.proxy.mysql.relay import Shared
from dbharness.proxy.mysql.results import SESSION
from dbharness.proxy.mysql.session import Session
from dbharness.proxy.protocol import ClientConnection


class MysqlProxy:
    def __init__(self) -> None:
        self._shared = Shared()
        self._greetings: dict[tuple[str, int], Json] = {}

    def serve(self, link: ClientConnection) -> None:
        Session(link, self._shared, self._greet).run()

    def _greet(self, address: Address) -> Json:
        """Asked once, with a whole login: a server blocks a host that keeps breaking off."""
        place = address.host, address.port
        if place not in self._greetings:
            connection = Connection(address, 0)
            connection.close()
            greeting = connection.greeting
            self._greetings[place] = {
                "version": greeting.version,
                "collation": greeting.collation,
                "status": greeting.status & SESSION,
                "plugin": CACHING_SHA2 if greeting.plugin == CACHING_SHA2 else NATIVE,
            }
        return self._greetings[place]

    def close(self) -> None:
        for relay in list(self._shared.relays.values()):
            relay.upstream.close()
