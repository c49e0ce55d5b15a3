"""A client's first words: requests for encryption, a cancel request, or a login.

Until it has given the endpoint's password, a client has little time and little room, and nothing runs for
it.
"""

from __future__ import annotations

import hmac
import socket
from dataclasses import dataclass

from dbharness.proxy.postgres import messages
from dbharness.proxy.postgres.messages import (
    INT32,
    LOGIN_LIMIT,
    Fields,
    ProtocolError,
    message,
    string,
)
from dbharness.proxy.postgres.registry import SessionRegistry
from dbharness.proxy.postgres.stream import Stream, receive
from dbharness.proxy.protocol import ClientConnection

ACCEPTED = message(b"R", INT32.pack(0))

_PASSWORD_PLEASE = message(b"R", INT32.pack(3))
_TIMEOUT = 60


@dataclass(frozen=True)
class Login:
    stream: Stream
    user: str
    database: str
    options: dict[str, str]
    trusted: bool


def greet(link: ClientConnection, registry: SessionRegistry) -> Login | None:
    """`None` if the client only came to cancel a statement."""
    client = link.client
    client.settimeout(_TIMEOUT)
    code, body = _packet(client)
    for _ in (messages.GSS, messages.SSL):
        if code in (messages.GSS, messages.SSL):
            client.sendall(b"N")
            code, body = _packet(client)
    if code == messages.CANCEL:
        peer = registry.peers.get(Fields(body).number(INT32))
        if peer is not None and hmac.compare_digest(peer.key, body[4:]):
            peer.cancel()
        return None
    if code >> 16 != 3:
        raise ProtocolError(
            f"protocol {code >> 16}.{code & 0xFFFF} was asked for, and the endpoint speaks 3.0"
        )
    options = messages.read_startup(body)
    unknown = [name for name in options if name.startswith("_pq_.")]
    offer = INT32.pack(messages.VERSION) + INT32.pack(len(unknown)) + b"".join(map(string, unknown))
    client.sendall(message(b"v", offer) * bool(unknown or code != messages.VERSION) + _PASSWORD_PLEASE)
    stream = Stream(client, LOGIN_LIMIT)
    kind, body = stream.read()
    if kind != b"p":
        raise ProtocolError(f"a password was due, and a message of type {kind!r} came")
    client.settimeout(None)
    stream.framer.limit = messages.MESSAGE_LIMIT
    user = options.pop("user", "")
    database = options.pop("database", "") or user
    kept = {name: value for name, value in options.items() if name not in unknown}
    return Login(stream, user, database, kept, hmac.compare_digest(body, string(link.password)))


def _packet(client: socket.socket) -> tuple[int, bytes]:
    (length,) = INT32.unpack(receive(client, 4))
    if not 8 <= length <= LOGIN_LIMIT:
        raise ProtocolError(f"the first packet claims a length of {length}")
    data = receive(client, length - 4)
    return messages.UINT32.unpack_from(data)[0], data[4:]
