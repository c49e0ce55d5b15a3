"""What a keeper needs from a container or a local process."""

from __future__ import annotations

import random
import socket
from collections.abc import Callable
from typing import Protocol

from dbharness.errors import ServerError

LOOPBACK = "127.0.0.1"

# Below the ports that systems give to outgoing connections, so that none takes ours during a restart.
_PORTS = range(20000, 32000)

Pause = Callable[[str], None]
"""Sleep a moment and say what takes so long. Does not return if the server is no longer wanted."""


class PortTakenError(ServerError):
    """Something else listens on the server's port."""


class Runner(Protocol):
    def prepare(self) -> None:
        """Do the slow work that needs no port. May raise `UnavailableError`."""

    def launch(self, port: int) -> tuple[str, int]:
        """Start the server and return the address at which this machine reaches it."""

    def death(self) -> str:
        """How the server ended, with its log in the instance's file. Empty while it runs.

        This and `launch` raise `PortTakenError` if another port might do.
        """

    def restart(self) -> None: ...

    def remove(self) -> None:
        """Remove all that this or an earlier keeper of the instance made, however far it got."""


def is_free(port: int) -> bool:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def free_port() -> int:
    for port in random.sample(_PORTS, 200):
        if is_free(port):
            return port
    raise ServerError(f"no port from {_PORTS.start} to {_PORTS.stop} is free on {LOOPBACK}")


def fill(text: str, **values: object) -> str:
    """Replace a plan's placeholders. Other braces stay, so configuration files need no escaping."""
    for name, value in values.items():
        text = text.replace(f"{{{name}}}", str(value))
    return text
