"""For drivers whose connection object keeps its address, and connects to it again and again.

The hook overwrites the object's attributes, and puts the application's own back before each connect: a route
that held for one test need not hold for the next.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from dbharness.errors import HarnessError
from dbharness.families.address import Address, Route
from dbharness.families.config import DbConfig

_KEY = "_dbharness_detour"


@dataclass
class Detour:
    asked: Address
    route: Route | None
    own: dict[str, Any]
    """The attributes as the application had them."""
    ours: dict[str, Any] = field(default_factory=dict)
    """The same as the last connect left them. Empty while it is in progress."""
    watched: set[str] = field(default_factory=set)


def detour_of(connection: object) -> Detour | None:
    detour: Detour | None = vars(connection).get(_KEY)
    return detour


@dataclass(frozen=True)
class Steering:
    """How to read and change where one driver's connection objects go."""

    config: DbConfig
    address: Callable[[Any], Address]
    attributes: Callable[[Any, Route], Mapping[str, Any]]
    is_open: Callable[[Any], bool]
    opened: Callable[[Any, Address], None] = lambda connection, address: None

    def restore(self, connection: Any) -> None:
        """Put back each attribute that the application has not changed since."""
        if (detour := vars(connection).pop(_KEY, None)) is not None:
            for name, value in detour.ours.items():
                if getattr(connection, name) == value:
                    setattr(connection, name, detour.own[name])

    @contextlib.contextmanager
    def connecting(self, connection: Any) -> Iterator[None]:
        self.restore(connection)
        asked = self.address(connection)
        route = self.config.route(asked)
        changes = {} if route is None else self.attributes(connection, route)
        detour = Detour(asked, route, {name: getattr(connection, name, None) for name in changes})
        vars(connection)[_KEY] = detour
        for name, value in changes.items():
            setattr(connection, name, value)
        try:
            yield
        finally:
            detour.ours = {name: getattr(connection, name) for name in changes}
        if route is not None:
            self.opened(connection, route.address)
            self._watch(connection, detour, route)

    def switch(self, connection: Any, name: str) -> str | None:
        """What to send for an open connection's change of database. `None` if it is on another server."""
        detour = detour_of(connection) or Detour(self.address(connection), None, {})
        here = detour.asked if detour.route is None else detour.route.address
        # Only at the application's own address is a number sure to be the application's, and no slot of ours.
        route = self.config.route(replace(detour.asked if self.config.numbered else here, database=name))
        if route is None:
            return name
        if (route.address.host, route.address.port) != (here.host, here.port):
            return None
        self._watch(connection, detour, route)
        return route.address.database

    def switch_here(self, connection: Any, name: str) -> str:
        """The same, for a driver that cannot take an open connection to another server."""
        if (routed := self.switch(connection, name)) is None:
            raise HarnessError(
                f"This {self.config.family} connection is not to the server that has the worker's copy of "
                f"{name!r}. Open a new connection, and name {name!r} when you do."
            )
        return routed

    def _watch(self, connection: Any, detour: Detour, route: Route) -> None:
        if route.address.database not in detour.watched:
            detour.watched.add(route.address.database)
            route.watch(connection, self.is_open)


def text(value: object, encoding: str = "utf-8") -> str:
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value).decode(encoding, "replace")
    return "" if value is None else str(value)
