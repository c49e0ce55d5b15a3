"""What the loopback endpoint gives to a family's protocol."""

from __future__ import annotations

import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from dbharness.cassette.manager import CassetteManager
from dbharness.families.address import Target


@dataclass(frozen=True)
class ClientConnection:
    """One client's connection to the endpoint."""

    client: socket.socket
    """Blocking. The endpoint closes it when `serve` returns, and shuts it down to make `serve` return."""
    cassettes: CassetteManager
    password: str = field(repr=False)
    """What a client must prove before anything runs live for it. While a cassette replays, any will do."""
    target: Callable[[str], Target]
    """The database that the client means by a name, at login or later. An empty name means none."""


class ProxyProtocol(Protocol):
    """A family's side of the endpoint. A process has one, so it may hold what its sessions share."""

    def serve(self, link: ClientConnection) -> None:
        """Talk to one client until it leaves. Each call has a thread of its own."""

    def close(self) -> None:
        """End every real connection. The run is over."""
