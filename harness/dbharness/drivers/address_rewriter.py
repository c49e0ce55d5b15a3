"""Reroute the connections of drivers whose connection object stores its address and can reconnect.

A hook overwrites the object's attributes with the route. It saves the application's own values, and puts them
back before each connect, because a route that held for one test need not hold for the next.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from dbharness.errors import HarnessError
from dbharness.families import runtime
from dbharness.families.address import Address, Route
from dbharness.families.config import DbConfig

_KEY = "_dbharness_saved_address"


@dataclass
class SavedAddress:
    """The address that the application `asked` for, and the `route` that the connection took instead."""

    asked: Address
    route: Route | None
    own: dict[str, Any]
    """The attributes as the application had them."""
    bypassed: bool = False
    """The connection was opened inside `bypass()`."""
    ours: dict[str, Any] = field(default_factory=dict)
    """The same as the last connect left them. Empty while it is in progress."""
    watched: set[str] = field(default_factory=set)


def saved_address_of(connection: object) -> SavedAddress | None:
    """Return what was saved on `connection` at its last connect, or `None` if no hook saw that."""
    saved: SavedAddress | None = vars(connection).get(_KEY)
    return saved


@dataclass(frozen=True)
class AddressRewriter:
    """Reads and changes where one driver's connection objects go.

    `config` is the driver's family. The other arguments are functions of a connection. `address` returns
    where it would connect, and `attributes` the values that send it along a route. `is_open` tells whether it
    is open without sending anything. `opened` is called after a rerouted connect, with the new address.
    """

    config: DbConfig
    address: Callable[[Any], Address]
    attributes: Callable[[Any, Route], Mapping[str, Any]]
    is_open: Callable[[Any], bool]
    opened: Callable[[Any, Address], None] = lambda connection, address: None

    def restore(self, connection: Any) -> None:
        """Put back each attribute of `connection` that the application has not changed since."""
        if (saved := vars(connection).pop(_KEY, None)) is not None:
            for name, value in saved.ours.items():
                if getattr(connection, name) == value:
                    setattr(connection, name, saved.own[name])

    @contextlib.contextmanager
    def connecting(self, connection: Any) -> Iterator[None]:
        """Return a context manager that routes `connection`. The driver's connect runs inside it."""
        self.restore(connection)
        asked = self.address(connection)
        route = self.config.route(asked)
        changes = {} if route is None else self.attributes(connection, route)
        saved = SavedAddress(asked, route, {name: getattr(connection, name, None) for name in changes})
        saved.bypassed = not runtime.bypassed.get().isdisjoint({self.config, runtime.EVERY_FAMILY})
        vars(connection)[_KEY] = saved
        for name, value in changes.items():
            setattr(connection, name, value)
        try:
            yield
        finally:
            saved.ours = {name: getattr(connection, name) for name in changes}
        if route is not None:
            self.opened(connection, route.address)
            self._watch(connection, saved, route)

    def switch(self, connection: Any, name: str) -> str | None:
        """Return the name to send when the open `connection` selects the database `name`.

        Return `None` if that database is on another server, so that a new connection is needed.
        """
        saved = saved_address_of(connection) or SavedAddress(self.address(connection), None, {})
        here = saved.asked if saved.route is None else saved.route.address
        # Only at the application's own address is a number sure to be the application's, and no slot of ours.
        route = self.config.route(replace(saved.asked if self.config.numbered else here, database=name))
        if route is None:
            return name
        if (route.address.host, route.address.port) != (here.host, here.port):
            return None
        self._watch(connection, saved, route)
        return route.address.database

    def switch_here(self, connection: Any, name: str) -> str:
        """Do as `switch`, but raise `HarnessError` if the database `name` is on another server."""
        if (routed := self.switch(connection, name)) is None:
            raise HarnessError(
                f"This {self.config.family} connection is not to the server that has the worker's "
                f"{name!r}. Open a new connection, and name {name!r} when you do."
            )
        return routed

    def _watch(self, connection: Any, saved: SavedAddress, route: Route) -> None:
        if route.address.database not in saved.watched:
            saved.watched.add(route.address.database)
            route.watch(connection, self.is_open)


def text(value: object, encoding: str = "utf-8") -> str:
    """Return a driver's argument `value` as text. Bytes are read in `encoding`, and `None` is empty."""
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value).decode(encoding, "replace")
    return "" if value is None else str(value)
