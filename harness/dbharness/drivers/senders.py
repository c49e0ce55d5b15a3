"""Note the sender of each request in the drivers that send from C.

The other drivers use Python's sockets, which `senders/connections.py` hooks. Here each method that may send
first names its connection: libpq's drivers by their socket, and MySQL's by the id that the proxy gave them.
"""

from __future__ import annotations

import contextlib
import functools
import threading
import weakref
from collections.abc import Callable
from types import ModuleType
from typing import Any

from dbharness.drivers import native
from dbharness.patching import Patches
from dbharness.senders import connections

_PSYCOPG2_CURSOR = "execute executemany callproc copy_expert copy_from copy_to scroll close"
_PSYCOPG2_FETCHES = "fetchone fetchmany fetchall"
_PSYCOPG2_CONNECTION = "commit rollback reset"
_MYSQLCLIENT = "query commit rollback autocommit select_db"
_MYSQL_CONNECTOR = "cmd_query cmd_stmt_prepare cmd_stmt_execute cmd_init_db commit rollback"


def install(patches: Patches) -> None:
    """Hook each driver in C, now or when it is imported, until `patches` is undone."""
    patches.when_imported("psycopg", functools.partial(_hook_psycopg, patches))
    patches.when_imported("psycopg2", functools.partial(_hook_psycopg2, patches))
    patches.when_imported("MySQLdb.connections", functools.partial(_hook_mysqlclient, patches))
    patches.when_imported("mysql.connector.connection_cext", functools.partial(_hook_connector, patches))


def _note_first(patches: Patches, cls: type, names: str, note: Callable[[Any], None]) -> None:
    """Have each of the methods with these `names` call `note` with its object first."""

    def noting(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def hooked(connection: Any, /, *args: Any, **kwargs: Any) -> Any:
            note(connection)
            return method(connection, *args, **kwargs)

        return hooked

    for name in names.split():
        patches.set(cls, name, noting(getattr(cls, name)))


def _hook_psycopg(patches: Patches, psycopg: ModuleType) -> None:
    def note(connection: Any) -> None:
        if not connection.closed:
            connections.note_descriptor(connection.pgconn.socket)

    # Every operation runs inside `wait`, while it holds the connection's lock.
    _note_first(patches, psycopg.Connection, "wait", note)
    _note_first(patches, psycopg.AsyncConnection, "wait", note)


def _hook_psycopg2(patches: Patches, psycopg2: ModuleType) -> None:
    # Threads may share a connection. psycopg2 takes its own lock too late to keep their notes apart.
    locks: weakref.WeakKeyDictionary[Any, threading.RLock] = weakref.WeakKeyDictionary()

    def noting(method: Callable[..., Any], connection_of: Callable[[Any], Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def hooked(subject: Any, /, *args: Any, **kwargs: Any) -> Any:
            connection = connection_of(subject)
            if connection is None or connection.closed:
                return method(subject, *args, **kwargs)
            with locks.get(connection) or locks.setdefault(connection, threading.RLock()):
                with contextlib.suppress(psycopg2.InterfaceError):  # Another thread has closed it.
                    connections.note_descriptor(connection.fileno())
                return method(subject, *args, **kwargs)

        return hooked

    def hook(cls: type, names: str, connection_of: Callable[[Any], Any]) -> None:
        native.unlock(cls, patches)
        for name in names.split():
            patches.set(cls, name, noting(getattr(cls, name), connection_of))

    extensions = psycopg2.extensions
    hook(extensions.connection, _PSYCOPG2_CONNECTION, lambda connection: connection)
    hook(extensions.cursor, _PSYCOPG2_CURSOR, lambda cursor: cursor.connection)
    # Only a named cursor fetches from the server.
    hook(extensions.cursor, _PSYCOPG2_FETCHES, lambda cursor: cursor.connection if cursor.name else None)


def _hook_mysqlclient(patches: Patches, module: ModuleType) -> None:
    def note(connection: Any) -> None:
        if connection.open:
            connections.note_key(("mysql", connection.thread_id()))

    _note_first(patches, module.Connection, _MYSQLCLIENT, note)


def _hook_connector(patches: Patches, module: ModuleType) -> None:
    def note(connection: Any) -> None:
        if connection._cmysql is not None:
            connections.note_key(("mysql", connection.connection_id))

    _note_first(patches, module.CMySQLConnection, _MYSQL_CONNECTOR, note)
