"""Reroute the connections of asyncmy.

`connect()`, the pool and `ping()` all end in `Connection.connect`, after the constructor has read any option
file. The hook overwrites the connection's address there. It also changes the database names in what the
connection sends. asyncmy's cursors have a faster path, which they do not take once `query` is patched.
"""

from __future__ import annotations

from types import ModuleType
from typing import Any

from dbharness.drivers import mysql
from dbharness.drivers.address_rewriter import AddressRewriter, text
from dbharness.families.address import Address, Route
from dbharness.families.mysql.config import MYSQL_CONFIG
from dbharness.families.mysql.tls import tls_context
from dbharness.patching import Patches


def _address(connection: Any) -> Address:
    host = text(connection._unix_socket or connection._host)
    user, database = (text(value, connection._encoding) for value in (connection._user, connection._db))
    options = {"ssl": "true"} if connection._ssl_context else {}
    return Address(host, connection._port, user, text(connection._password, "latin1"), database, options)


def _attributes(connection: Any, route: Route) -> dict[str, Any]:
    new = route.address
    if not route.moved:
        return {"_db": new.database or None}
    (host, socket), tls = mysql.host_and_socket(new), tls_context(new.options)
    return {
        "_host": host,
        "_port": new.port,
        "_unix_socket": socket,
        "_user": new.user,
        "_password": new.password.encode(),
        "_password_creator": None,
        "_db": new.database or None,
        "_ssl_context": tls,
        "_client_flag": connection._client_flag & ~mysql.CLIENT_SSL | (mysql.CLIENT_SSL if tls else 0),
        "_server_public_key": None,
        "_allow_public_key_retrieval": True,  # MySQL's default login needs the key where there is no TLS.
    }


_REWRITER = AddressRewriter(MYSQL_CONFIG, _address, _attributes, lambda connection: connection._connected)


def hook(module: ModuleType, patches: Patches) -> None:
    """Patch the connection class in `module`, which is `asyncmy.connection`, until `patches` is undone."""
    cls = module.Connection
    connect = cls.connect

    async def routed_connect(connection: Any) -> Any:
        # A socket that the application has opened cannot be led anywhere else.
        if connection._connected or getattr(connection, "_sock", None) is not None:
            return await connect(connection)
        with _REWRITER.connecting(connection):
            return await connect(connection)

    patches.set(cls, "connect", routed_connect)
    mysql.hook_senders(
        cls,
        _REWRITER,
        patches,
        databases={"select_db": "db"},
        statements={"query": "sql", "prepare": "query"},
    )
