"""Reroute the connections of psycopg2.

`connect()`, its pools and every subclass end in the `__init__` of its connection type, where the hook changes
the DSN.
"""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import Any

from dbharness.drivers import libpq, native, postgres
from dbharness.patching import Patches


def hook(psycopg2: ModuleType, patches: Patches) -> None:
    """Patch `psycopg2`, the driver's module, until `patches` is undone."""
    extensions = psycopg2.extensions
    plain, replicating = extensions.connection, psycopg2._psycopg.ReplicationConnection
    plain_init, replicating_init = plain.__init__, replicating.__init__

    def routed(initialise: Callable[..., None]) -> Callable[..., None]:
        def routed_init(connection: Any, dsn: str, *args: Any, **kwargs: Any) -> None:
            given = extensions.parse_dsn(dsn)
            params, route = libpq.reroute(given)
            initialise(connection, dsn if params == given else extensions.make_dsn(**params), *args, **kwargs)
            postgres.note(connection, libpq.destination(params, route))
            if route is not None:
                route.watch(connection, lambda connection: not connection.closed)

        return routed_init

    def start_replicating(connection: Any, *args: Any, **kwargs: Any) -> None:
        # The C code calls its base's slot, which now looks `__init__` up on the object's class again.
        own = type(connection)
        connection.__class__ = type(own.__name__, (own,), {"__slots__": (), "__init__": plain_init})
        try:
            replicating_init(connection, *args, **kwargs)
        finally:
            connection.__class__ = own

    for cls, initialise in (plain, plain_init), (replicating, start_replicating):
        native.unlock(cls, patches)
        patches.set(cls, "__init__", routed(initialise))
