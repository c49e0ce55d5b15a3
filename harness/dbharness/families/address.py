"""Where a connection goes, in terms that every driver of a family shares."""

from __future__ import annotations

import functools
import ipaddress
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from dbharness.cassette.store import Store


@dataclass(frozen=True)
class Address:
    """What the driver would use, its defaults and environment included. Empty means that it has none."""

    host: str = ""
    """A name, an address, or the path of a Unix socket."""
    port: int = 0
    user: str = ""
    password: str = field(default="", repr=False)
    database: str = ""
    options: Mapping[str, str] = field(default_factory=dict, hash=False, repr=False)
    """How to reach the server, in the words of the family's URLs, such as `sslmode`."""


@functools.lru_cache(maxsize=64)
def is_local(host: str) -> bool:
    if host.lower() in ("", "localhost", "localhost.localdomain") or host.startswith(("/", "@")):
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return address.is_loopback or address.is_unspecified


def is_on(options: Mapping[str, str], key: str) -> bool:
    return options.get(key, "").lower() in ("1", "true", "yes", "on")


class Target(Store, Protocol):
    """The database that an address stands for. Having one starts no server."""

    @property
    def name(self) -> str:
        """What the client is told that the database is called."""

    def address(self) -> Address:
        """Where it really is. Call it only after `touch()`, as a `Line`'s callables may."""


@dataclass(frozen=True)
class Route:
    """A connect hook's orders."""

    address: Address
    moved: bool = False
    """The host, port, account and options are new: drop the application's own, and its TLS settings."""
    watch: Callable[[Any, Callable[[Any], bool]], None] = lambda connection, is_open: None
    """Call it with the new connection, held weakly, and a test of whether it is still open.

    While one is, each test is taken to use the database.
    """
    finish: Callable[[], None] | None = None
    """Only for a hook that has asked for `late`: call it before the login starts."""
