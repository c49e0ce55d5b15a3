"""psycopg2. Its connection type is written in C and cannot be patched, so its callers and subclasses are."""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import Any

from dbharness.drivers import libpq
from dbharness.imports import Patches


def hook(psycopg2: ModuleType, patches: Patches) -> None:
    extensions, connect = psycopg2.extensions, psycopg2._connect

    def open_routed(dsn: str, open_connection: Callable[[str], Any]) -> Any:
        given = extensions.parse_dsn(dsn)
        params, route = libpq.reroute(given)
        connection = open_connection(dsn if params == given else extensions.make_dsn(**params))
        if route is not None:
            route.watch(connection, lambda connection: not connection.closed)
        return connection

    def routed_connect(dsn: str, *args: Any, **kwargs: Any) -> Any:
        return open_routed(dsn, lambda routed: connect(routed, *args, **kwargs))

    def routed_init(connection: Any, dsn: str, *args: Any, **kwargs: Any) -> None:
        def initialise(routed: str) -> Any:
            extensions.connection.__init__(connection, routed, *args, **kwargs)
            return connection

        open_routed(dsn, initialise)

    def hook_subclasses(extras: ModuleType) -> None:
        for cls in extensions.connection.__subclasses__():
            if cls.__module__ == extras.__name__ and "__init__" not in vars(cls):
                patches.set(cls, "__init__", routed_init)

    patches.set(psycopg2, "_connect", routed_connect)
    patches.when_imported("psycopg2.extras", hook_subclasses)
