"""Reroute the connections of redis-py and of its fork valkey, sync and async.

Clients and pools only hold arguments, so the hooks are on the connection classes, which have the same names
and methods in both libraries. Before each connect, the hook overwrites the connection's address. It also
passes each command through `redis_commands.confine`, which keeps it inside the worker's databases.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any

from dbharness.drivers.address_rewriter import AddressRewriter, saved_address_of, text
from dbharness.drivers.redis_commands import confine
from dbharness.families.address import Address, Route
from dbharness.families.redis.config import REDIS_CONFIG
from dbharness.patching import Patches

_TRANSPORTS = ("Connection", "SSLConnection", "UnixDomainSocketConnection")


def _address(connection: Any) -> Address:
    user, password = connection.username, connection.password
    host = text(getattr(connection, "path", None) or getattr(connection, "host", None))
    tls = any(cls.__name__ == "SSLConnection" for cls in type(connection).__mro__)
    port = int(getattr(connection, "port", None) or 0)
    database = text(connection.db or 0)
    return Address(host, port, text(user), text(password), database, {"ssl": "true"} if tls else {})


def _attributes(connection: Any, route: Route) -> dict[str, Any]:
    new = route.address
    if not route.moved:
        return {"db": int(new.database)}
    login = {"username": new.user or None, "password": new.password or None, "credential_provider": None}
    server = {} if hasattr(connection, "path") else {"host": new.host, "port": new.port}
    return {"db": int(new.database), **login, **server}


def _is_open(connection: Any) -> bool:
    return any(getattr(connection, name, None) is not None for name in ("_sock", "_writer"))


def _opened(connection: Any, address: Address) -> None:
    """At the application's own address, a slot's number would be taken for one of the application's."""
    saved = saved_address_of(connection)
    if saved is not None and (saved.asked.host, saved.asked.port) == (address.host, address.port):
        connection.db = saved.own["db"]


_REWRITER = AddressRewriter(REDIS_CONFIG, _address, _attributes, _is_open, _opened)


def hook(library: ModuleType, patches: Patches) -> None:
    """Patch the connection classes of `library`, which is `redis` or `valkey`, until `patches` is undone."""
    _hook_sync(library.connection, patches)
    patches.when_imported(
        f"{library.__name__}.asyncio.connection", lambda module: _hook_async(module, patches)
    )


def _hook_sync(module: ModuleType, patches: Patches) -> None:
    base, entry = module.AbstractConnection, _entry(module)
    connect, send, pack_many = getattr(base, entry), base.send_command, base.pack_commands

    def routed_connect(connection: Any, *args: Any, **kwargs: Any) -> None:
        if not _is_open(connection):
            with _REWRITER.connecting(connection):
                connect(connection, *args, **kwargs)

    def moving(open_socket: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return lambda connection: (
            open_socket(connection)
            if (other := _socket_opener(module, connection)) is None
            else other._connect()
        )

    def confined_send(connection: Any, *command: Any, **kwargs: Any) -> Any:
        return send(connection, *_confined(connection, command), **kwargs)

    def confined_pack_many(connection: Any, commands: Any) -> Any:
        return pack_many(connection, [_confined(connection, command) for command in commands])

    patches.set(base, entry, routed_connect)
    patches.set(base, "send_command", confined_send)
    patches.set(base, "pack_commands", confined_pack_many)
    _hook_shared(module, patches, moving)


def _hook_async(module: ModuleType, patches: Patches) -> None:
    base, entry = module.AbstractConnection, _entry(module)
    connect = getattr(base, entry)

    async def routed_connect(connection: Any, *args: Any, **kwargs: Any) -> None:
        if not connection.is_connected:
            with _REWRITER.connecting(connection):
                await connect(connection, *args, **kwargs)

    def moving(open_streams: Callable[[Any], Any]) -> Callable[[Any], Any]:
        async def open_moved(connection: Any) -> None:
            if (other := _socket_opener(module, connection)) is None:
                await open_streams(connection)
                return
            await other._connect()
            connection._reader, connection._writer = other._reader, other._writer
            other._reader = other._writer = None

        return open_moved

    patches.set(base, entry, routed_connect)
    _hook_shared(module, patches, moving)


def _entry(module: ModuleType) -> str:
    """The method that every connect passes: `connect` in valkey, and before redis-py 6."""
    return "connect_check_health" if hasattr(module.AbstractConnection, "connect_check_health") else "connect"


def _hook_shared(module: ModuleType, patches: Patches, moving: Callable[[Any], Any]) -> None:
    pack = module.AbstractConnection.pack_command

    def confined_pack(connection: Any, *command: Any) -> Any:
        return pack(connection, *_confined(connection, command))

    patches.set(module.AbstractConnection, "pack_command", confined_pack)
    for cls in (getattr(module, name) for name in _TRANSPORTS):
        if "_connect" in vars(cls):
            patches.set(cls, "_connect", moving(cls._connect))


def _socket_opener(module: ModuleType, connection: Any) -> Any:
    """A connection that opens the socket for a moved one, whose class may be for another transport."""
    saved = saved_address_of(connection)
    if saved is None or saved.route is None or not saved.route.moved:
        return None
    new = saved.route.address
    tls = {key: value for key, value in new.options.items() if key.startswith("ssl")}
    timeouts = {name: getattr(connection, name) for name in ("socket_timeout", "socket_connect_timeout")}
    if new.host.startswith("/"):
        return module.UnixDomainSocketConnection(path=new.host, **timeouts)
    if tls:
        tls.pop("ssl", None)
        return module.SSLConnection(host=new.host, port=new.port, **tls, **timeouts)
    if type(connection) is module.Connection:
        return None
    return module.Connection(host=new.host, port=new.port, **timeouts)


def _confined(connection: Any, command: Sequence[Any]) -> Sequence[Any]:
    saved = saved_address_of(connection)
    rerouted = saved is not None and saved.route is not None

    def slot(number: str) -> str:
        if saved is not None and rerouted and not saved.ours and number == str(connection.db):
            return number  # The SELECT of the login.
        if not _is_open(connection):
            _REWRITER.restore(connection)
            route = REDIS_CONFIG.route(replace(_address(connection), database=number))
            return number if route is None else route.address.database
        return _REWRITER.switch_here(connection, number)

    def server() -> Address | None:
        if _is_open(connection):
            route = None if saved is None else saved.route
        else:
            _REWRITER.restore(connection)
            route = REDIS_CONFIG.route(_address(connection))
        return None if route is None or route.to_proxy else route.address

    return confine(command, slot, server, rerouted=rerouted)
