"""Start one family's proxies on need: one for each server and account that the application connects to.

A proxy listens on loopback, and records or replays what its clients send. The child processes of each test or
shared fixture get further proxies, which differ only in their ports. Closing those disconnects these children
and no one else.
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
from dbharness.run.destination import ServerLogin

if TYPE_CHECKING:
    from dbharness.proxy.protocol import ProxyProtocol
    from dbharness.proxy.server import ProxyServer


class ProxyRegistry:
    """The proxies of the family `config`. `target` returns the database for a login and a name."""

    def __init__(
        self, config: DbConfig, cassettes: CassetteManager, target: Callable[[ServerLogin, str], Target]
    ) -> None:
        self.available = bool(config.proxy_class) or type(config).wire is not DbConfig.wire
        """Whether the family has cassettes."""
        self._config, self._cassettes, self._target = config, cassettes, target
        self._protocol: ProxyProtocol | None = None
        self._proxies: dict[ServerLogin, ProxyServer] = {}
        self._for_children: dict[int, dict[ServerLogin, ProxyServer]] = {}
        """By the number of the children's owner."""
        self._logins: dict[int, ServerLogin] = {}
        self._lock = threading.Lock()

    def address(self, login: ServerLogin, database: str) -> Address:
        """Return the address of `database` at the proxy for `login`, and start that proxy if need be."""
        from dbharness.proxy.server import HOST, ProxyServer

        with self._lock:
            if login not in self._proxies:
                self._protocol = self._protocol or self._config.wire()
                assert self._protocol is not None
                proxy = ProxyServer(self._protocol, self._cassettes, functools.partial(self._target, login))
                self._proxies[login], self._logins[proxy.port] = proxy, login
                for password in (proxy.password, login.address.password):
                    self._cassettes.secrets.add_password(password)
            proxy = self._proxies[login]
        return Address(HOST, proxy.port, self._config.endpoint_user, proxy.password, database)

    def address_for_children_of(self, owner: int, address: Address) -> Address:
        """Return a proxy's `address` with the port that the children of `owner` use."""
        from dbharness.proxy.server import HOST, ProxyServer

        with self._lock:
            login, proxies = self._logins[address.port], self._for_children.setdefault(owner, {})
            if login not in proxies:
                assert self._protocol is not None
                target, password = functools.partial(self._target, login), self._proxies[login].password
                proxies[login] = ProxyServer(self._protocol, self._cassettes, target, password)
                self._logins[proxies[login].port] = login
            return replace(address, host=HOST, port=proxies[login].port)

    def has_clients_of(self, owner: int) -> bool:
        """Return whether a child of `owner` is connected."""
        with self._lock:
            return any(proxy.has_clients() for proxy in self._for_children.get(owner, {}).values())

    def close_proxies_of(self, owner: int) -> None:
        """Disconnect the children of `owner`."""
        with self._lock:
            proxies = list(self._for_children.pop(owner, {}).values())
            for proxy in proxies:
                del self._logins[proxy.port]
        for proxy in proxies:
            proxy.close()

    def login_at(self, address: Address) -> ServerLogin | None:
        """Return the server and account behind `address`, if that is a proxy's."""
        return self._logins.get(address.port) if is_local(address.host) else None

    def close(self) -> None:
        """Stop all proxies, and disconnect their clients."""
        for owner in list(self._for_children):
            self.close_proxies_of(owner)
        for proxy in self._proxies.values():
            proxy.close()
        if self._protocol is not None:
            self._protocol.close()
