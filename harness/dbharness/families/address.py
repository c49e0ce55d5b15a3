"""Describe where a connection goes, in terms that every driver of a family shares.

A connect hook turns a driver's arguments into an `Address` and passes it to `DbConfig.route()`. It gets back
a `Route`, which says where to connect instead.
"""

from __future__ import annotations

import functools
import ipaddress
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from dbharness.cassette.store import Store

_LOOPBACK_NAMES = frozenset(
    {"", "ip6-localhost", "ip6-loopback", "localhost", "localhost.localdomain"}
    | {"localhost4", "localhost4.localdomain4", "localhost6", "localhost6.localdomain6"}
)


@dataclass(frozen=True)
class Address:
    """The server, account and database that a driver would connect to.

    The values include the driver's defaults and what it reads from the environment. An empty value means that
    the driver has none.

    Args:
        host: A host name, an IP address, or the path of a Unix socket.
        port: The TCP port, or 0.
        user: The account's name.
        password: The account's password.
        database: The database's name. For Redis, it is the number as text.
        options: Further settings, named as in the family's URLs, such as `sslmode`.
    """

    host: str = ""
    port: int = 0
    user: str = ""
    password: str = field(default="", repr=False)
    database: str = ""
    options: Mapping[str, str] = field(default_factory=dict, hash=False, repr=False)


def normalize_host(host: str) -> str:
    """Return `host` in lower case, without a final dot or the brackets of an IPv6 address."""
    return host.strip().lower().removeprefix("[").removesuffix("]").removesuffix(".")


@functools.lru_cache(maxsize=64)
def is_local(host: str) -> bool:
    """Return whether `host` is a spelling of loopback, a Unix socket, or no host at all."""
    name = normalize_host(host)
    if name in _LOOPBACK_NAMES or name.endswith(".localhost") or name.startswith("@") or "/" in name:
        return True
    address: ipaddress.IPv4Address | ipaddress.IPv6Address
    try:
        if ":" in name:
            address = ipaddress.IPv6Address(name.partition("%")[0])
            address = address.ipv4_mapped or address
        else:
            address = ipaddress.IPv4Address(socket.inet_aton(name))  # It also reads 127.1 and 0x7f000001.
    except (ValueError, OSError):
        return False
    return address.is_loopback or address.is_unspecified


def is_on(options: Mapping[str, str], key: str) -> bool:
    """Return whether a URL's option is set to a true value, such as `1` or `yes`."""
    return options.get(key, "").lower() in ("1", "true", "yes", "on")


class Target(Store, Protocol):
    """The database that an address stands for. Making one starts no server."""

    @property
    def name(self) -> str:
        """The name that the client is given for the database."""

    def address(self) -> Address:
        """Return where the database really is. Call it only after `ensure_ready()` has made the database
        ready.
        """


@dataclass(frozen=True)
class Route:
    """Where a connect hook must send a connection, and what else it must do.

    Args:
        address: Where to connect.
        moved: True if the host, port, account and options are new. The hook must then drop the application's
            own, and its TLS settings.
        watch: Call it with the new connection and a function that tells whether a connection is still open.
            The connection is held weakly. While it is open, every test is assumed to use the database.
        finish: A reset that the hook must call before the login starts. It is `None` unless the hook asked
            for `late=True`.
        to_proxy: True if `address` is that of the harness's proxy, and not of a real server.
    """

    address: Address
    moved: bool = False
    watch: Callable[[Any, Callable[[Any], bool]], None] = lambda connection, is_open: None
    finish: Callable[[], None] | None = None
    to_proxy: bool = False
