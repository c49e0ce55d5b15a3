"""Reroute the connections of aiomysql.

`connect()`, its pool and `ping()` all end in `Connection._connect`, where the hook overwrites the
connection's address. It also changes the database names in what the connection sends.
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
    host, port = text(connection._unix_socket or connection._host), int(connection._port or 3306)
    login = text(connection._user), text(connection._password)
    return Address(
        host, port, *login, text(connection._db), {"ssl": "true"} if connection._ssl_context else {}
    )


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
        "_password": new.password.encode().decode("latin1"),  # It encodes as Latin-1.
        "_db": new.database or None,
        "_ssl_context": tls,
        "_client_auth_plugin": "",
        "client_flag": connection.client_flag & ~mysql.CLIENT_SSL | (mysql.CLIENT_SSL if tls else 0),
        "server_public_key": None,
    }


_REWRITER = AddressRewriter(MYSQL_CONFIG, _address, _attributes, lambda connection: not connection.closed)


def hook(aiomysql: ModuleType, patches: Patches) -> None:
    """Patch `aiomysql`, the driver's module, until `patches` is undone."""
    cls = aiomysql.connection.Connection
    connect, select_db, query = cls._connect, cls.select_db, cls.query

    async def routed_connect(connection: Any) -> None:
        with _REWRITER.connecting(connection):
            await connect(connection)

    async def switch(connection: Any, name: str) -> str:
        if (routed := _REWRITER.switch(connection, name)) is not None:
            return routed
        await connection.ensure_closed()
        _REWRITER.restore(connection)
        connection._db = name
        connection.client_flag |= aiomysql.connection.CLIENT.CONNECT_WITH_DB
        await connection._connect()
        return text(connection._db)

    async def routed_select_db(connection: Any, db: str | bytes) -> None:
        await select_db(connection, await switch(connection, text(db)))

    async def routed_query(connection: Any, sql: Any, *args: Any, **kwargs: Any) -> Any:
        name = mysql.used_database(sql)
        if name is not None and (routed := await switch(connection, name)) != name:
            sql = mysql.use(routed)
        return await query(connection, mysql.qualified(_REWRITER, connection, sql), *args, **kwargs)

    patches.set(cls, "_connect", routed_connect)
    patches.set(cls, "select_db", routed_select_db)
    patches.set(cls, "query", routed_query)
