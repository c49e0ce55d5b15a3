"""psycopg 3. `psycopg.connect` is bound at import, so the hook is on each connect's first step."""

from __future__ import annotations

from contextvars import ContextVar
from types import ModuleType
from typing import Any

from dbharness.drivers import libpq
from dbharness.families.address import Route
from dbharness.imports import Patches

_route: ContextVar[Route | None] = ContextVar("dbharness_psycopg_route", default=None)
"""Carries the route from a connect's parameters to the connection that it makes."""


def hook(psycopg: ModuleType, patches: Patches) -> None:
    params = psycopg.Connection._get_connection_params.__func__
    async_params = psycopg.AsyncConnection._get_connection_params.__func__
    init = psycopg.BaseConnection.__init__

    def routed_params(cls: type, /, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return _reroute(params(cls, *args, **kwargs))

    async def routed_async_params(cls: type, /, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return _reroute(await async_params(cls, *args, **kwargs))

    def watched_init(connection: Any, /, *args: Any, **kwargs: Any) -> None:
        init(connection, *args, **kwargs)
        if (route := _route.get()) is not None:
            _route.set(None)
            route.watch(connection, lambda connection: not connection.closed)

    patches.set(psycopg.Connection, "_get_connection_params", classmethod(routed_params))
    patches.set(psycopg.AsyncConnection, "_get_connection_params", classmethod(routed_async_params))
    patches.set(psycopg.BaseConnection, "__init__", watched_init)


def _reroute(given: dict[str, Any]) -> dict[str, Any]:
    params, route = libpq.reroute(given)
    _route.set(route)
    return params
