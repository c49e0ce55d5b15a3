"""Reroute the connections of mysql-connector-python.

It has three connection classes: one in Python, one over its C extension, and one for asyncio. Each keeps its
address in attributes, which it fills from keywords and option files. Pools, failover and `reconnect()` all
end in one method that opens the socket, and the hook overwrites the attributes there. It also changes the
database names in what the connection sends.
"""

from __future__ import annotations

import weakref
from types import ModuleType
from typing import Any

from dbharness.drivers import mysql
from dbharness.drivers.address_rewriter import AddressRewriter, saved_address_of, text
from dbharness.families.address import Address, Route, is_on
from dbharness.families.mysql import clients
from dbharness.families.mysql.config import MYSQL_CONFIG
from dbharness.patching import Patches

_QUERY_ATTRIBUTES, _MULTI_FACTOR = 1 << 27, 1 << 28
_NEGOTIATED = mysql.CLIENT_SSL | _QUERY_ATTRIBUTES | _MULTI_FACTOR
"""The driver sets these flags if a server offers them, and would keep them for the next server."""

_STATEMENTS = {
    "cmd_query": "query",
    "cmd_query_iter": "statements",
    "cmd_stmt_prepare": "statement",
    "info_query": "query",
}


def _is_async(connection: Any) -> bool:
    return hasattr(connection, "is_socket_connected")


def _is_open(connection: Any) -> bool:
    """Tell without `is_connected()`, which would send a ping."""
    if _is_async(connection):
        return bool(connection.is_socket_connected())
    if hasattr(connection, "_cmysql"):
        return connection._cmysql is not None and bool(connection._cmysql.connected())
    return connection._handshake is not None


def _address(connection: Any) -> Address:
    host = text(connection._unix_socket or connection._host)
    login = text(connection._user), text(connection._password1 or connection._password)
    authority = connection._ssl_ca if _is_async(connection) else connection._ssl.get("ca")
    options = {"ssl": "true"} if authority and not connection._ssl_disabled else {}
    return Address(host, int(connection._port or 3306), *login, text(connection._database), options)


def _attributes(connection: Any, route: Route) -> dict[str, Any]:
    new = route.address
    if not route.moved:
        return {"_database": new.database}
    host, socket = mysql.host_and_socket(new)
    attributes = {
        "_host": host,
        "_port": new.port,
        "_unix_socket": socket,
        "_force_ipv6": False,
        "_user": new.user,
        "_password": new.password,
        "_password1": "",
        "_password2": "",
        "_password3": "",
        "_auth_plugin": "",
        "_auth_plugin_class": None,
        "_database": new.database,
        "_client_flags": connection._client_flags & ~_NEGOTIATED,
        "_ssl_disabled": socket is not None or is_on(new.options, "ssl_disabled"),
    }
    tls: dict[str, Any] = {key: new.options.get(f"ssl_{key}") for key in ("ca", "cert", "key")}
    tls["verify_identity"] = is_on(new.options, "ssl_verify_identity")
    tls["verify_cert"] = bool(tls["ca"]) or is_on(new.options, "ssl_verify_cert")
    if _is_async(connection):
        attributes |= {f"_ssl_{key}": value for key, value in tls.items()}
        attributes |= {"_tls_versions": None, "_tls_ciphersuites": None}
    else:
        attributes["_ssl"] = tls
    return attributes


class _Client:
    """Gives a connection the names under which `clients.roll_back` looks for its state."""

    def __init__(self, connection: Any) -> None:
        self._connection = weakref.proxy(connection)

    @property
    def open(self) -> bool:
        return _is_open(self._connection)

    def thread_id(self) -> int:
        return int(self._connection.connection_id)

    def rollback(self) -> None:
        self._connection.rollback()


def _opened(connection: Any, address: Address) -> None:
    if not _is_async(connection):
        connection._dbharness_client = _Client(connection)  # `clients` holds it only weakly.
        clients.note(connection._dbharness_client, address)


_REWRITER = AddressRewriter(MYSQL_CONFIG, _address, _attributes, _is_open, _opened)


def hook(module: ModuleType, patches: Patches) -> None:
    """Patch the connection class that `module` defines, until `patches` is undone.

    `module` is `connection`, `connection_cext` or `aio.connection` in the package `mysql.connector`.
    """
    if module.__name__.endswith("_cext"):
        cls = module.CMySQLConnection
        # This setter calls the C library itself. That of the other classes sends a command that is hooked.
        patches.set(cls, "database", cls.database.setter(lambda self, name: self.cmd_init_db(name)))
    else:
        cls = module.MySQLConnection
    if _is_async(cls):
        _hook_async(cls, patches)
    else:
        _hook_sync(cls, patches)
    mysql.hook_senders(cls, _REWRITER, patches, databases={"cmd_init_db": "database"}, statements=_STATEMENTS)


def _hook_sync(cls: Any, patches: Patches) -> None:
    open_connection, change_user = cls._open_connection, cls.cmd_change_user

    def routed_open(connection: Any) -> None:
        with _REWRITER.connecting(connection):
            open_connection(connection)

    def routed_change_user(connection: Any, *args: Any, **kwargs: Any) -> Any:
        args, kwargs = _next_login(connection, *args, **kwargs)
        return change_user(connection, *args, **kwargs)

    patches.set(cls, "_open_connection", routed_open)
    patches.set(cls, "cmd_change_user", routed_change_user)


def _hook_async(cls: Any, patches: Patches) -> None:
    connect, handshake, change_user = cls.connect, cls._do_handshake, cls.cmd_change_user

    async def routed_connect(connection: Any) -> None:
        with _REWRITER.connecting(connection):
            await connect(connection)

    async def tolerant_handshake(connection: Any) -> None:
        await handshake(connection)
        # Unless TLS is disabled, this class asks for the cipher, and fails on a server that has no TLS.
        if _moved_to(connection) is not None and not connection._client_flags & mysql.CLIENT_SSL:
            connection._ssl_disabled = True

    async def routed_change_user(connection: Any, *args: Any, **kwargs: Any) -> Any:
        args, kwargs = _next_login(connection, *args, **kwargs)
        return await change_user(connection, *args, **kwargs)

    patches.set(cls, "connect", routed_connect)
    patches.set(cls, "_do_handshake", tolerant_handshake)
    patches.set(cls, "cmd_change_user", routed_change_user)


def _moved_to(connection: Any) -> Address | None:
    saved = saved_address_of(connection)
    if saved is None or saved.route is None or not saved.route.moved:
        return None
    return saved.route.address


def _next_login(
    connection: Any, username: str = "", password: str = "", database: str = "", *args: Any, **kwargs: Any
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Return the arguments for `cmd_change_user`. The application's accounts are not on our server."""
    if database:
        database = _REWRITER.switch_here(connection, database)
    if (server := _moved_to(connection)) is None:
        return (username, password, database, *args), kwargs
    charset = args[0] if args else kwargs.get("charset")
    options = {} if charset is None else {"charset": charset}
    return (server.user, server.password, database), options
