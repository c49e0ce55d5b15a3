"""How a family describes its server to the sources.

Only the name, scheme and port are required. A source whose part is missing does not serve the family.
Plans are plain data, since another process carries them out. In their strings `{password}` stands for the
server's random password, and in a `LocalPlan` `{port}` and `{dir}` for its port and private directory.
Put `{password}` in `env` or `files` only: anyone on the machine can read a command line.
"""

from __future__ import annotations

import socket
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec

from dbharness.errors import ServerError, require
from dbharness.servers.server import Server
from dbharness.servers.service import Service

PROBE_TIMEOUT = 10
"""Seconds after which one attempt to log in is given up."""


class LoginRefusedError(ServerError):
    """Raised by a probe when the server is up and rejects the account, so that waiting is of no use."""


class UnavailableError(ServerError):
    """This source cannot serve the family here. The message is the reason, and `auto` tries the next."""


@dataclass(frozen=True)
class ContainerPlan:
    """How to run the server in a container, where it listens on the recipe's port."""

    image: str
    env: Mapping[str, str] = field(default_factory=dict)
    command: Sequence[str] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    """Text to put in the container before it starts, by absolute path."""
    tmpfs: Sequence[str] = ()


@dataclass(frozen=True)
class LocalPlan:
    """How to run the server from programs on this machine. It must stay in the foreground, on 127.0.0.1."""

    label: str
    """What the run's summary calls it, such as `PostgreSQL 17.2`."""
    command: Sequence[str]
    setup: Sequence[Sequence[str]] = ()
    """Commands that run once, before the first start."""
    env: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    """Text to put in `{dir}`, by name."""
    copies: Mapping[str, str] = field(default_factory=dict)
    """Directories to copy into `{dir}`, by name: programs that an unprivileged user could not reach."""
    unprivileged: bool = False
    """Under root, run as `nobody`."""
    stop_signal: str = "SIGTERM"
    """Shuts the server down with its data intact, for a restart."""
    kill_signal: str = "SIGKILL"
    """Ends it as quickly as is tidy, when its data no longer matters."""
    packages: Sequence[str] = ()
    """Packages of conda-forge to install into `prefix` first, unless they are there."""
    prefix: str = ""
    """What `conda.prefix_for` returns for `packages`."""


@dataclass(frozen=True)
class Login:
    """The administrator's account on a compose service."""

    user: str = ""
    password: str = field(default="", repr=False)
    database: str = ""
    port: int | None = None
    """The port inside the container, if its settings change it."""


@dataclass(frozen=True)
class ComposeHints:
    """How to use a service of a compose stack. Any service that exposes the recipe's port is a candidate."""

    login: Callable[[Service], Login] = lambda service: Login()
    images: Sequence[str] = ()
    """Names of images, without registry, owner or tag, that are known to be this server."""


def connect_only(server: Server) -> None:
    """The probe of a recipe that has none. Docker's port proxy may accept before the server does."""
    with socket.create_connection((server.host, server.port), PROBE_TIMEOUT) as connection:
        connection.settimeout(0.2)
        try:
            if not connection.recv(1):
                raise ConnectionError("the connection was closed at once")
        except TimeoutError:
            pass


@dataclass(frozen=True)
class Recipe:
    name: str
    """The family, as in `DBHARNESS_<NAME>_URL`."""
    scheme: str
    port: int
    probe: Callable[[Server], None] = connect_only
    """Log in and out. Any exception but a `HarnessError` or `ImportError` means "not yet"."""
    driver: str = ""
    """The module that the probe needs. No server is started without it."""
    user: str = ""
    """The administrator of a server that the harness starts, and of a URL that names none."""
    other_schemes: Sequence[str] = ()
    container: ContainerPlan | None = None
    local: Callable[[], LocalPlan] | None = None
    """Find the programs, or raise `UnavailableError`."""
    compose: ComposeHints = ComposeHints()
    start_timeout: float = 120
    """Seconds from the server's start to its first login."""
    local_variables: Sequence[str] = ()
    """Environment variables that only `local` obeys. While one is set, `auto` starts no container."""

    @property
    def url_variable(self) -> str:
        return f"DBHARNESS_{self.name.upper()}_URL"

    def check_driver(self) -> None:
        """Raise `MissingExtraError` if the driver is missing. If it is there, it is not imported yet."""
        if self.driver and find_spec(self.driver) is None:
            require(self.driver, self.name)
