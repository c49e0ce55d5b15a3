"""Reroute the connections of PyMySQL.

The constructor, `defer_connect` and `ping(reconnect=True)` all end in `Connection.connect`, where the hook
overwrites the connection's address. It also changes the database names in what the connection sends.
"""

from __future__ import annotations

from types import ModuleType
from typing import Any

from dbharness.drivers import mysql
from dbharness.drivers.address_rewriter import AddressRewriter, text
from dbharness.families.address import Address, Route
from dbharness.families.mysql import clients
from dbharness.families.mysql.config import MYSQL_CONFIG
from dbharness.families.mysql.tls import tls_context
from dbharness.patching import Patches


def _address(connection: Any) -> Address:
    user, database = (text(value, connection.encoding) for value in (connection.user, connection.db))
    host = text(connection.unix_socket or connection.host)
    options = {"ssl": "true"} if connection.client_flag & mysql.CLIENT_SSL else {}
    return Address(host, connection.port, user, text(connection.password, "latin1"), database, options)


def _attributes(connection: Any, route: Route) -> dict[str, Any]:
    new = route.address
    if not route.moved:
        return {"db": new.database or None}
    (host, socket), tls = mysql.host_and_socket(new), tls_context(new.options)
    return {
        "host": host,
        "port": new.port,
        "unix_socket": socket,
        "bind_address": None,
        "user": new.user,
        "password": new.password.encode(),
        "db": new.database or None,
        "ssl": tls is not None,
        "ctx": tls,
        "client_flag": connection.client_flag & ~mysql.CLIENT_SSL | (mysql.CLIENT_SSL if tls else 0),
        "server_public_key": None,
    }


_REWRITER = AddressRewriter(
    MYSQL_CONFIG, _address, _attributes, lambda connection: connection.open, clients.note
)


def hook(pymysql: ModuleType, patches: Patches) -> None:
    """Patch `pymysql`, the driver's module, until `patches` is undone."""
    cls = pymysql.connections.Connection
    connect, select_db, query = cls.connect, cls.select_db, cls.query

    def routed_connect(connection: Any, sock: Any = None) -> None:
        if sock is not None:  # The application's own socket leads to a server that is not ours.
            connect(connection, sock)
            return
        with _REWRITER.connecting(connection):
            connect(connection)

    def switch(connection: Any, name: str) -> str:
        if (routed := _REWRITER.switch(connection, name)) is not None:
            return routed
        connection.close()
        _REWRITER.restore(connection)
        connection.db = name
        connection.client_flag |= pymysql.constants.CLIENT.CONNECT_WITH_DB
        connection.connect()
        return text(connection.db, connection.encoding)

    def routed_select_db(connection: Any, db: str | bytes) -> None:
        select_db(connection, switch(connection, text(db, connection.encoding)))

    def routed_query(connection: Any, sql: Any, *args: Any, **kwargs: Any) -> Any:
        if (name := mysql.used_database(sql)) is not None and (routed := switch(connection, name)) != name:
            sql = mysql.use(routed)
        return query(connection, mysql.qualified(_REWRITER, connection, sql), *args, **kwargs)

    patches.set(cls, "connect", routed_connect)
    patches.set(cls, "select_db", routed_select_db)
    patches.set(cls, "query", routed_query)
