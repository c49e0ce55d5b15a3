"""Log a MySQL client in to the proxy: make the greeting, and check the client's password.

In MySQL the server speaks first. The real server's version and defaults are stored once for all tests, so
that replay can greet a client in the same way. The connection id and the salt are the proxy's own, and the
client must prove the proxy's password, not the server's. No other part of a login is stored.
"""

from __future__ import annotations

import hmac
import secrets
from collections.abc import Callable

from dbharness.cassette.model import NOT_SQL, Effect, Json, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.families.address import Address
from dbharness.proxy.mysql import handshake
from dbharness.proxy.mysql.connection import MysqlConnection
from dbharness.proxy.mysql.handshake import CACHING_SHA2, NATIVE, MysqlGreeting, MysqlLogin
from dbharness.proxy.mysql.results import SESSION
from dbharness.proxy.protocol import ClientConnection

_GREETING = Request("mysql", "greeting", Effect.SHARED, op="connect", dialect=NOT_SQL)


class ServerGreetings:
    """What each real server says of itself when a client connects."""

    def __init__(self) -> None:
        self._by_server: dict[tuple[str, int], Json] = {}

    def for_client(self, incoming: ClientConnection, connection_id: int) -> MysqlGreeting:
        """Return the greeting for the client of `incoming`, with a new salt and this `connection_id`."""
        server = incoming.target("")
        recorder = ConnectionRecorder(incoming.cassettes, server)
        facts = recorder.exchange(_GREETING, lambda: Reply([self._ask_server(server.address())])).lines[0]
        known = MysqlGreeting(facts["version"], facts["collation"], facts["status"], facts["plugin"])
        return known._replace(connection=connection_id, salt=secrets.token_urlsafe(15).encode())

    def _ask_server(self, address: Address) -> Json:
        """Ask each server once, with a whole login: a server blocks a host that keeps breaking off."""
        key = address.host, address.port
        if key not in self._by_server:
            connection = MysqlConnection(address, 0)
            connection.close()
            greeting = connection.greeting
            self._by_server[key] = {
                "version": greeting.version,
                "collation": greeting.collation,
                "status": greeting.status & SESSION,
                "plugin": CACHING_SHA2 if greeting.plugin == CACHING_SHA2 else NATIVE,
            }
        return self._by_server[key]


def with_usable_proof(
    login: MysqlLogin, greeting: MysqlGreeting, ask_client: Callable[[bytes], bytes]
) -> MysqlLogin:
    """Return `login` with a proof of the password that the proxy can check.

    A client that sent no proof, or used an unknown plugin, is asked to switch to the plugin in `greeting`.
    `ask_client` sends it a payload and returns its answer.
    """
    can_switch = login.flags & handshake.PLUGINS
    if login.plugin in (NATIVE, CACHING_SHA2) and (login.proof or not can_switch):
        return login
    proof = ask_client(b"\xfe%b\0%b\0" % (greeting.plugin.encode(), greeting.salt))
    return login._replace(plugin=greeting.plugin, proof=proof)


def proves_password(login: MysqlLogin, password: str, salt: bytes) -> bool:
    """Return whether the proof in `login` was made from `password` and the greeting's `salt`."""
    proved = False
    for candidate in (salt, salt + b"\0"):  # Some clients take the zero byte after the salt for a part of it.
        if hmac.compare_digest(login.proof, handshake.proof(login.plugin, password, candidate)):
            proved = True
    return proved
