"""Connect and log in to a real Redis server, send it commands and read its replies.

The connection uses TLS if the address has any `ssl` option. The options have redis-py's names.
"""

from __future__ import annotations

import socket
import ssl
from collections.abc import Sequence

from dbharness.cassette.model import Json
from dbharness.errors import ServerError
from dbharness.families.address import Address, is_on
from dbharness.proxy import sockets
from dbharness.proxy.encoding import ProtocolError, to_bytes
from dbharness.proxy.redis import framing
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.sockets import ClientSocket


def _start_tls(address: Address, connection: socket.socket) -> socket.socket:
    options = address.options
    context = ssl.create_default_context(cafile=options.get("ssl_ca_certs"))
    verify = options.get("ssl_cert_reqs", "").lower() != "none"
    context.check_hostname = verify and (
        "ssl_check_hostname" not in options or is_on(options, "ssl_check_hostname")
    )
    if not verify:
        context.verify_mode = ssl.CERT_NONE
    if "ssl_certfile" in options:
        context.load_cert_chain(
            options["ssl_certfile"], options.get("ssl_keyfile"), options.get("ssl_password")
        )
    return context.wrap_socket(connection, server_hostname=address.host)


class RedisServerConnection:
    """A logged-in connection to the server at `address`. Its methods raise `OSError` once it is lost."""

    def __init__(self, address: Address) -> None:
        self._parser = framing.ReplyParser()
        try:
            self.socket = sockets.dial(address, 6379)
        except OSError as error:
            raise sockets.unreachable("Redis", address, error) from None
        try:
            if any(key.startswith("ssl") for key in address.options):
                self.socket = _start_tls(address, self.socket)
            if address.password or address.user:
                user = [address.user] if address.user else []
                self.run_or_raise(b"AUTH", *map(to_bytes, [*user, address.password]))
            self.socket.settimeout(None)
        except (OSError, ServerError, ProtocolError) as error:
            self.socket.close()
            raise sockets.unreachable("Redis", address, error) from None

    def send(self, commands: Sequence[Words]) -> None:
        """Send `commands` in one write, and do not read their replies."""
        self.socket.sendall(b"".join(map(framing.pack, commands)))

    def read(self, client: ClientSocket | None = None) -> Json:
        """Return the next value from the server.

        If `client` is given, the wait ends when that client leaves.
        """
        while (value := self._parser.next()) is framing.MORE:
            self._parser.feed(sockets.receive(self.socket, client))
        return value

    def read_ready(self) -> Json:
        """Return the next value if it has arrived, and otherwise `MORE`."""
        while (value := self._parser.next()) is framing.MORE and sockets.is_readable(self.socket):
            self._parser.feed(sockets.receive(self.socket))
        return value

    def run_or_raise(self, *words: bytes) -> None:
        """Run the command in `words`, and raise `ServerError` if the server answers with an error."""
        self.send([words])
        while framing.is_a(value := self.read(), "push"):
            pass
        if framing.is_a(value, "error"):
            raise ServerError(f"Redis answered {words[0].decode()} with {value['error']!r}")

    def close(self) -> None:
        """Close the socket, which also wakes any thread that waits on it."""
        sockets.hang_up(self.socket)
        self.socket.close()
