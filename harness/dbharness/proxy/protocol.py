"""Define the interface between the listening server and the proxy of one database protocol.

The server accepts a client, wraps its socket in a `ClientConnection`, and calls `ProxyProtocol.serve`.
"""

from __future__ import annotations

import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from dbharness.cassette.manager import CassetteManager
from dbharness.families.address import Target


@dataclass(frozen=True)
class ClientConnection:
    """One client's connection to the proxy, with what is needed to serve it."""

    client: socket.socket
    """It starts blocking. It is closed when `serve` returns, and is shut down to make `serve` return."""
    cassettes: CassetteManager
    password: str = field(repr=False)
    """What a client must prove before anything runs live for it. While a cassette replays, any will do."""
    target: Callable[[str], Target]
    """Returns the database that the client means by a name, at login or later. An empty name means none."""


class ProxyProtocol(Protocol):
    """The proxy of one database protocol. A process has one, so it may hold what its sessions share."""

    def serve(self, incoming: ClientConnection, /) -> None:
        """Talk to the client of `incoming` until it leaves. Each call has a thread of its own."""

    def close(self) -> None:
        """Close every connection to a real server, because the run is over."""
