"""Listen on a loopback port, and pass each client to the proxy of one database protocol.

Each client is served in a thread of its own. An error in that thread would go unseen, so it is reported to
the current cassette, which fails the test. The server has a random password of its own, so the real server's
password never appears in a URL that leads here.
"""

from __future__ import annotations

import secrets
import socket
from collections.abc import Callable

from dbharness.cassette.manager import CassetteManager
from dbharness.errors import HarnessError
from dbharness.families.address import Target
from dbharness.proxy.protocol import ClientConnection, ProxyProtocol
from dbharness.proxy.sockets import has_left
from dbharness.senders import connections
from dbharness.sockets import AcceptLoop

HOST = "127.0.0.1"


class ProxyServer:
    """A port on which `protocol` serves clients, from construction until `close()`.

    `cassettes` says which cassette is current. `target` returns the database that a client means by a name.
    `password` is random by default. A second port for the same server is given the first port's password.
    """

    def __init__(
        self,
        protocol: ProxyProtocol,
        cassettes: CassetteManager,
        target: Callable[[str], Target],
        password: str = "",
    ) -> None:
        self.password = password or secrets.token_hex(16)
        self._protocol = protocol
        self._cassettes = cassettes
        self._target = target
        listener = socket.create_server((HOST, 0), backlog=512)
        self.port: int = listener.getsockname()[1]
        connections.proxy_ports.add(self.port)
        self._loop = AcceptLoop(listener, "client", self._serve, self._report_accept_error)

    def has_clients(self) -> bool:
        """Return whether any client is still connected."""
        return any(not has_left(client) for client in self._loop.connections())

    def close(self) -> None:
        """Stop listening, and disconnect every client."""
        self._loop.close()
        connections.proxy_ports.discard(self.port)

    def _report_accept_error(self, error: OSError) -> None:
        self._cassettes.current.fail(HarnessError(f"The proxy cannot take a connection: {error}."))

    def _serve(self, client: socket.socket) -> None:
        try:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with connections.serving(client, lambda: has_left(client)):
                self._protocol.serve(ClientConnection(client, self._cassettes, self.password, self._target))
        except (OSError, EOFError):
            pass  # The client left.
        except HarnessError as error:
            self._cassettes.current.fail(error)
        except Exception as error:
            failure = HarnessError(f"The proxy failed while it served a connection: {error!r}")
            failure.__cause__ = error
            self._cassettes.current.fail(failure)
