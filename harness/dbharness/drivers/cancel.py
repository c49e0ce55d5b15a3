"""Make `connection.cancel()` in psycopg and psycopg2 release the GIL.

Both hold it while libpq waits for the server to take the request. The proxy is a thread of this process, so
it would never get to take it. The hook calls the same libpq functions through ctypes, which releases the GIL.
"""

from __future__ import annotations

import ctypes
import functools
import sys
from types import ModuleType
from typing import Any

from dbharness.drivers import native
from dbharness.patching import Patches


def hook(module: ModuleType, patches: Patches) -> None:
    """Patch `module`, `psycopg._connection_base` or `psycopg2.extensions`, until `patches` is undone."""
    if sys.platform != "win32":  # There, an extension module does not lead to its libraries' functions.
        (_psycopg2 if module.__name__.startswith("psycopg2") else _psycopg)(module, patches)


def _psycopg(base: ModuleType, patches: Patches) -> None:
    original = base.BaseConnection.cancel

    @functools.wraps(original)
    def cancel(connection: Any) -> None:
        if connection._should_cancel():
            _cancel(connection.pgconn.pgconn_ptr, type(connection.pgconn).__module__, base.e.OperationalError)

    if base.pq.__impl__ != "python":
        patches.set(base.BaseConnection, "cancel", cancel)


def _psycopg2(extensions: ModuleType, patches: Patches) -> None:
    cls = extensions.connection
    original = cls.cancel

    @functools.wraps(original)
    def cancel(connection: Any) -> None:
        if connection.closed or connection.status in (extensions.STATUS_PREPARED, extensions.STATUS_SETUP):
            original(connection)  # It raises.
        else:
            _cancel(connection.pgconn_ptr, "psycopg2._psycopg", connection.OperationalError)

    native.unlock(cls, patches)
    patches.set(cls, "cancel", cancel)


def _cancel(pgconn: int, extension: str, error: type[Exception]) -> None:
    """`extension` is the module that is linked to the libpq which made `pgconn`."""
    libpq = ctypes.CDLL(sys.modules[extension].__file__)
    libpq.PQgetCancel.restype = ctypes.c_void_p
    request = ctypes.c_void_p(libpq.PQgetCancel(ctypes.c_void_p(pgconn)))
    reason = ctypes.create_string_buffer(256)
    try:
        if not libpq.PQcancel(request, reason, len(reason)):
            raise error(f"cancel failed: {reason.value.decode(errors='replace')}")
    finally:
        libpq.PQfreeCancel(request)
