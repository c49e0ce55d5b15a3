"""Read a client's first messages: requests for encryption, then a cancel request or a login.

The proxy declines encryption, and asks for its own password in clear text. Until a client has answered, its
time and the size of its messages are limited, and nothing runs for it.
"""

from __future__ import annotations

import hmac
import socket
from dataclasses import dataclass

from dbharness.proxy.encoding import ProtocolError
from dbharness.proxy.postgres import framing
from dbharness.proxy.postgres.framing import INT32, LOGIN_LIMIT, PostgresFields, message, string
from dbharness.proxy.postgres.registry import SessionRegistry
from dbharness.proxy.postgres.stream import MessageStream, receive
from dbharness.proxy.protocol import ClientConnection

ACCEPTED = message(b"R", INT32.pack(0))

_PASSWORD_REQUEST = message(b"R", INT32.pack(3))
_TIMEOUT = 60


@dataclass(frozen=True)
class PostgresLogin:
    """What a client sent to log in. It is `trusted` if it gave the proxy's password."""

    stream: MessageStream
    user: str
    database: str
    options: dict[str, str]
    trusted: bool


def read_login(accepted: ClientConnection, registry: SessionRegistry) -> PostgresLogin | None:
    """Read the login of the `accepted` connection.

    If the client only came to cancel a statement, cancel it in its session in `registry`, and return `None`.
    """
    client = accepted.client
    client.settimeout(_TIMEOUT)
    code, body = _packet(client)
    for _ in (framing.GSS, framing.SSL):
        if code in (framing.GSS, framing.SSL):
            client.sendall(b"N")
            code, body = _packet(client)
    if code == framing.CANCEL:
        handle = registry.handles.get(PostgresFields(body).number(INT32))
        if handle is not None and hmac.compare_digest(handle.key, body[4:]):
            handle.cancel()
        return None
    if code >> 16 != 3:
        raise ProtocolError(f"protocol {code >> 16}.{code & 0xFFFF} was asked for, and the proxy speaks 3.0")
    options = framing.read_startup(body)
    unknown = [name for name in options if name.startswith("_pq_.")]
    offer = INT32.pack(framing.VERSION) + INT32.pack(len(unknown)) + b"".join(map(string, unknown))
    reply = _PASSWORD_REQUEST
    if unknown or code != framing.VERSION:
        reply = message(b"v", offer) + reply  # NegotiateProtocolVersion
    client.sendall(reply)
    stream = MessageStream(client, LOGIN_LIMIT)
    kind, body = stream.read()
    if kind != b"p":
        raise ProtocolError(f"a password was due, and a message of type {kind!r} came")
    client.settimeout(None)
    stream.framer.limit = framing.MESSAGE_LIMIT
    user = options.pop("user", "")
    database = options.pop("database", "") or user
    kept = {name: value for name, value in options.items() if name not in unknown}
    return PostgresLogin(stream, user, database, kept, hmac.compare_digest(body, string(accepted.password)))


def _packet(client: socket.socket) -> tuple[int, bytes]:
    (length,) = INT32.unpack(receive(client, 4))
    if not 8 <= length <= LOGIN_LIMIT:
        raise ProtocolError(f"the first packet claims a length of {length}")
    data = receive(client, length - 4)
    return framing.UINT32.unpack_from(data)[0], data[4:]
