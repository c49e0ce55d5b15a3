"""Reroute the connections of pika.

An adapter connects in its constructor, unless a workflow does it, as for `BlockingConnection`. The hook gives
both a changed copy of the application's parameters.
"""

from __future__ import annotations

import copy
from types import ModuleType
from typing import Any

from dbharness.families.address import Address, Route
from dbharness.families.rabbitmq.config import RABBITMQ_CONFIG
from dbharness.patching import Patches


def hook(pika: ModuleType, patches: Patches) -> None:
    """Patch `pika`, the driver's module, until `patches` is undone."""
    cls, adapter = pika.connection.Connection, pika.adapters.base_connection.BaseConnection
    init, start = cls.__init__, adapter._start_connection_workflow.__func__

    def routed_init(connection: Any, parameters: Any = None, *args: Any, **kwargs: Any) -> None:
        parameters, route = _reroute(pika, pika.ConnectionParameters() if parameters is None else parameters)
        init(connection, parameters, *args, **kwargs)
        if route is not None:
            route.watch(connection, lambda connection: not connection.is_closed)

    def routed_start(cls: type, connection_configs: Any, *args: Any, **kwargs: Any) -> Any:
        return start(cls, [_reroute(pika, given)[0] for given in connection_configs], *args, **kwargs)

    patches.set(cls, "__init__", routed_init)
    patches.set(adapter, "_start_connection_workflow", classmethod(routed_start))


def _reroute(pika: ModuleType, given: Any) -> tuple[Any, Route | None]:
    user, password = (getattr(given.credentials, name, None) or "" for name in ("username", "password"))
    route = RABBITMQ_CONFIG.route(Address(given.host, given.port, user, password, given.virtual_host))
    if route is None:
        return given, None
    parameters, new = copy.copy(given), route.address
    parameters.virtual_host = new.database
    if route.moved:
        parameters.host, parameters.port, parameters.ssl_options = new.host, new.port, None
        parameters.credentials = pika.PlainCredentials(new.user, new.password)
    return parameters, route
