"""Keep track of the application's direct MySQL connections in this process, so that a reset can roll them
back.

The server can end another session's transaction only by closing the session. Through the driver it can be
rolled back instead, so that a connection which the application keeps goes on working in the next test.
"""

from __future__ import annotations

import weakref
from typing import Any

from dbharness.families.address import Address
from dbharness.servers.server import Server

_servers: weakref.WeakKeyDictionary[Any, tuple[str, int]] = weakref.WeakKeyDictionary()


def note(connection: Any, address: Address) -> None:
    """Remember that the driver's `connection` is connected to `address`. It is held weakly."""
    _servers[connection] = address.host, address.port


def roll_back(server: Server, session_id: int) -> bool:
    """Roll back the idle session `session_id` if this process has its connection. Return whether it has."""
    for connection, place in list(_servers.items()):
        try:
            if (
                place == (server.host, server.port)
                and connection.open
                and connection.thread_id() == session_id
            ):
                connection.rollback()
                return True
        except Exception:
            return False
    return False
