"""Define `Launcher`, the interface through which a supervisor process controls its server.

`container.py` implements it for Docker, and `process.py` for local programs. The functions that both need, to
choose a port and to fill in a plan, are here too.
"""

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


class Launcher(Protocol):
    """Starts, watches and removes one server."""

    def prepare(self) -> None:
        """Do the slow work that needs no port. May raise `UnavailableError`."""

    def launch(self, port: int) -> tuple[str, int]:
        """Start the server on `port`, and return the host and port at which this machine reaches it."""

    def exit_reason(self) -> str:
        """Return how the server ended, or "" while it runs. Its log is then in the instance's log file.

        This method and `launch` raise `PortTakenError` if another port might work.
        """

    def restart(self) -> None:
        """Stop the server if it runs, and start it again on the same port."""

    def remove(self) -> None:
        """Remove all that this or an earlier supervisor of the instance made, however far it got."""


def is_free(port: int) -> bool:
    """Return whether a server could listen on `port` of the loopback address."""
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def free_port() -> int:
    """Return a random port that is free at this moment."""
    for port in random.sample(_PORTS, 200):
        if is_free(port):
            return port
    raise ServerError(f"no port from {_PORTS.start} to {_PORTS.stop} is free on {LOOPBACK}")


def fill(text: str, **values: object) -> str:
    """Replace each `{name}` in `text` with its entry in `values`. Other braces need no escaping."""
    for name, value in values.items():
        text = text.replace(f"{{{name}}}", str(value))
    return text
