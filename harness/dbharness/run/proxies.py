"""One family's endpoints: one for each server and account that the application connects to.

The child processes of each test or shared fixture get further endpoints, which differ only in their ports.
Closing those disconnects these children and no one else.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from dbharness.cassette.manager import CassetteManager
from dbharness.families.address import Address, Target, is_local
from dbharness.families.config import DbConfig
from dbharness.run.targets import Origin

if TYPE_CHECKING:
    from dbharness.proxy.protocol import ProxyProtocol
    from dbharness.proxy.server import ProxyServer


class ProxyRegistry:
    def __init__(
        self, config: DbConfig, cassettes: CassetteManager, target: Callable[[Origin, str], Target]
    ) -> None:
        self.available = bool(config.proxy_class) or type(config).wire is not DbConfig.wire
        """Whether the family has cassettes."""
        self._config, self._cassettes, self._target = config, cassettes, target
        self._wire: ProxyProtocol | None = None
        self._endpoints: dict[Origin, ProxyServer] = {}
        self._for_children: dict[int, dict[Origin, ProxyServer]] = {}
        """By the number of the children's owner."""
        self._origins: dict[int, Origin] = {}
        self._lock = threading.Lock()

    def address(self, origin: Origin, database: str) -> Address:
        from dbharness.proxy.server import HOST, ProxyServer

        with self._lock:
            if origin not in self._endpoints:
                self._wire = self._wire or self._config.wire()
                assert self._wire is not None
                endpoint = ProxyServer(self._wire, self._cassettes, functools.partial(self._target, origin))
                self._endpoints[origin], self._origins[endpoint.port] = endpoint, origin
                for password in (endpoint.password, origin.address.password):
                    self._cassettes.secrets.add_password(password)
            endpoint = self._endpoints[origin]
        return Address(HOST, endpoint.port, self._config.endpoint_user, endpoint.password, database)

    def address_for_children_of(self, owner: int, address: Address) -> Address:
        """Return an endpoint's `address` with the port that this owner's children use."""
        from dbharness.proxy.server import HOST, ProxyServer

        with self._lock:
            origin, endpoints = self._origins[address.port], self._for_children.setdefault(owner, {})
            if origin not in endpoints:
                assert self._wire is not None
                target, password = functools.partial(self._target, origin), self._endpoints[origin].password
                endpoints[origin] = ProxyServer(self._wire, self._cassettes, target, password)
                self._origins[endpoints[origin].port] = origin
            return replace(address, host=HOST, port=endpoints[origin].port)

    def has_clients_of(self, owner: int) -> bool:
        with self._lock:
            return any(endpoint.has_clients() for endpoint in self._for_children.get(owner, {}).values())

    def close_endpoints_of(self, owner: int) -> None:
        with self._lock:
            endpoints = list(self._for_children.pop(owner, {}).values())
            for endpoint in endpoints:
                del self._origins[endpoint.port]
        for endpoint in endpoints:
            endpoint.close()

    def origin_at(self, address: Address) -> Origin | None:
        """What the address leads to, if it is an endpoint's."""
        return self._origins.get(address.port) if is_local(address.host) else None

    def close(self) -> None:
        for owner in list(self._for_children):
            self.close_endpoints_of(owner)
        for endpoint in self._endpoints.values():
            endpoint.close()
        if self._wire is not None:
            self._wire.close()
