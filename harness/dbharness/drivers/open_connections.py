"""Find the connections that a project opened before the hooks were installed.

No hook saw where they went, and they stay there, also in a pool. So the tests may use the developer's real
database through them. The garbage collector knows every instance of a driver's connection class, and this
module asks it, only for the drivers that are already imported.
"""

from __future__ import annotations

import contextlib
import gc
import os
import stat
import sys
from collections.abc import Callable
from typing import Any

_CLASSES: dict[str, list[tuple[str, str, Callable[[Any], object]]]] = {
    "postgres": [
        ("psycopg", "BaseConnection", lambda connection: not connection.closed),
        ("psycopg2.extensions", "connection", lambda connection: not connection.closed),
        ("asyncpg", "Connection", lambda connection: not connection.is_closed()),
        ("pg8000.core", "CoreConnection", lambda connection: connection._sock),
    ],
    "mysql": [
        ("pymysql.connections", "Connection", lambda connection: connection.open),
        ("aiomysql", "Connection", lambda connection: not connection.closed),
        ("asyncmy.connection", "Connection", lambda connection: connection._connected),
        ("MySQLdb.connections", "Connection", lambda connection: connection.open),
        ("mysql.connector.connection", "MySQLConnection", lambda connection: connection._handshake),
        (
            "mysql.connector.connection_cext",
            "CMySQLConnection",
            lambda connection: connection._cmysql.connected(),
        ),
    ],
    "redis": [
        ("redis.connection", "AbstractConnection", lambda connection: connection._sock),
        ("redis.asyncio.connection", "AbstractConnection", lambda connection: connection.is_connected),
        ("valkey.connection", "AbstractConnection", lambda connection: connection._sock),
        ("valkey.asyncio.connection", "AbstractConnection", lambda connection: connection.is_connected),
    ],
}
"""For each family: a module, its connection class, and what tells without traffic whether one is open."""


def drivers_with_open_connections(family: str) -> list[str]:
    """Return the name of each driver of `family` that has an open connection now."""
    loaded = []
    for module, name, is_open in _CLASSES.get(family, ()):
        if isinstance(cls := getattr(sys.modules.get(module), name, None), type):
            loaded.append((module.partition(".")[0], cls, is_open))
    if not loaded or not _may_have_sockets():
        return []
    found = set()
    classes = tuple(cls for _, cls, _ in loaded)
    for candidate in gc.get_objects():
        if not issubclass(type(candidate), classes):  # isinstance() would wake a lazy object.
            continue
        for driver, cls, is_open in loaded:
            with contextlib.suppress(AttributeError):  # Its constructor has failed or not finished.
                if isinstance(candidate, cls) and is_open(candidate):
                    found.add(driver)
    return sorted(found)


def _may_have_sockets() -> bool:
    """Most processes have no socket at this point, and are spared the search."""
    try:
        descriptors = os.listdir("/dev/fd")
    except OSError:
        return True
    for descriptor in descriptors:
        with contextlib.suppress(OSError, ValueError):
            if stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode):
                return True
    return False
