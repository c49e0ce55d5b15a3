"""Reroute the connections of psycopg 3.

`psycopg.connect` is bound at import, so the hook is on each connect's first step, which collects the
parameters. Where psycopg opens the socket before it starts the login, the reset runs between the two, while
the server is starting the new connection's process.
"""

from __future__ import annotations

from contextvars import ContextVar, copy_context
from types import ModuleType
from typing import Any

from dbharness.drivers import libpq, postgres
from dbharness.families.address import Address, Route
from dbharness.patching import Patches

_route: ContextVar[Route | None] = ContextVar("dbharness_psycopg_route", default=None)
"""Carries the route from a connect's parameters to the connection that it makes."""
_destination: ContextVar[Address | None] = ContextVar("dbharness_psycopg_destination", default=None)
"""Carries the address likewise, also for a connection that is not rerouted."""


def hook(psycopg: ModuleType, patches: Patches) -> None:
    """Patch `psycopg`, the driver's module, until `patches` is undone."""
    params = psycopg.Connection._get_connection_params.__func__
    async_params = psycopg.AsyncConnection._get_connection_params.__func__
    init = psycopg.BaseConnection.__init__
    log_in: Any = getattr(psycopg.waiting, "wait_connect", None)

    def routed_params(cls: type, /, *args: Any, **kwargs: Any) -> dict[str, Any]:
        late = getattr(psycopg.waiting, "wait_connect", None) is finishing_log_in
        return _reroute(params(cls, *args, **kwargs), late=late)

    async def routed_async_params(cls: type, /, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return _reroute(await async_params(cls, *args, **kwargs))

    def finishing_log_in(pgconn: Any, /, *args: Any, **kwargs: Any) -> Any:
        try:
            _finish()
        except BaseException:
            pgconn.finish()
            raise
        return log_in(pgconn, *args, **kwargs)

    def watched_init(connection: Any, /, *args: Any, **kwargs: Any) -> None:
        init(connection, *args, **kwargs)
        postgres.note(connection, _destination.get())
        if (route := _route.get()) is not None:
            _finish()  # In case this version's connect has gone another way.
            _route.set(None)
            route.watch(connection, lambda connection: not connection.closed)

    patches.set(psycopg.Connection, "_get_connection_params", classmethod(routed_params))
    patches.set(psycopg.AsyncConnection, "_get_connection_params", classmethod(routed_async_params))
    patches.set(psycopg.BaseConnection, "__init__", watched_init)
    if log_in is not None:
        patches.set(psycopg.waiting, "wait_connect", finishing_log_in)


def _finish() -> None:
    if (route := _route.get()) is not None and route.finish is not None:
        copy_context().run(route.finish)  # The reset's own connections must not replace the route.


def _reroute(given: dict[str, Any], *, late: bool = False) -> dict[str, Any]:
    params, route = libpq.reroute(given, late=late)
    _route.set(route)
    _destination.set(libpq.destination(params, route))
    return params
