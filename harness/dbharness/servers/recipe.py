"""Describe a family's server, so that the harness can find it or start it.

A `Recipe` needs only a name, a scheme and a port. Those are enough to use a server that a URL names or that
runs in a compose stack. With a `ContainerPlan` the harness can also start a container, and with a `LocalPlan`
it can start the server from programs on this machine.

Plans are plain data, because another process carries them out. In their strings `{password}` stands for the
server's random password. In a `LocalPlan`, `{port}` and `{dir}` stand for the server's port and its private
directory. Put `{password}` only in `env` or `files`, since anyone on the machine can read a command line.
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
    """Raised when a source cannot provide the family's server here.

    The message gives the reason. With `--db-servers=auto`, the harness then tries the next source.
    """


@dataclass(frozen=True)
class ContainerPlan:
    """How to run the server in a container, where it must listen on the recipe's port.

    Args:
        image: The image with its tag. The setting `db_<family>_image` replaces it.
        env: The container's environment variables.
        command: The arguments for the image's entry point. If it is empty, the image's own are used.
        files: The text of each file to put in the container before it starts, by absolute path.
        tmpfs: The directories in the container to keep in memory.
    """

    image: str
    env: Mapping[str, str] = field(default_factory=dict)
    command: Sequence[str] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    tmpfs: Sequence[str] = ()


@dataclass(frozen=True)
class LocalPlan:
    """How to run the server from programs on this machine.

    Args:
        label: What the run's summary calls the server, such as `PostgreSQL 17.2`.
        command: The program and its arguments. It runs in `{dir}`, must stay in the foreground, and must
            listen on 127.0.0.1 at `{port}`.
        setup: The commands that run once, before the first start.
        env: Additional environment variables for `setup` and `command`.
        files: The text of each file to put in `{dir}`, by name.
        copies: The directories to copy into `{dir}`, by the name of the copy. Use it for programs that an
            unprivileged user could not reach.
        unprivileged: Whether to run as `nobody` when the harness runs as root.
        stop_signal: The signal that shuts the server down with its data intact, for a restart.
        kill_signal: The signal that ends the server quickly, when its data no longer matters.
        packages: The conda-forge packages to install into `prefix` first, unless they are there.
        prefix: The folder that `conda.prefix_for` returns for `packages`.
    """

    label: str
    command: Sequence[str]
    setup: Sequence[Sequence[str]] = ()
    env: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    copies: Mapping[str, str] = field(default_factory=dict)
    unprivileged: bool = False
    stop_signal: str = "SIGTERM"
    kill_signal: str = "SIGKILL"
    packages: Sequence[str] = ()
    prefix: str = ""


@dataclass(frozen=True)
class Login:
    """The administrator's account on a compose service.

    Args:
        user: The account's name.
        password: The account's password.
        database: The database to log in to. If it is empty, the family's default is used.
        port: The port inside the container, if the service's settings change it.
    """

    user: str = ""
    password: str = field(default="", repr=False)
    database: str = ""
    port: int | None = None


@dataclass(frozen=True)
class ComposeHints:
    """How to use a service of a compose stack. Any service that exposes the recipe's port is a candidate.

    Args:
        login: A function that reads the administrator's account from the service's variables and command.
        images: The names of images that are known to be this server, without registry, owner or tag.
    """

    login: Callable[[Service], Login] = lambda service: Login()
    images: Sequence[str] = ()


def connect_only(server: Server) -> None:
    """Raise unless the port of `server` accepts a connection and keeps it open. This is the default probe.

    Accepting is not enough, because Docker's port proxy may accept before the server listens.
    """
    with socket.create_connection((server.host, server.port), PROBE_TIMEOUT) as connection:
        connection.settimeout(0.2)
        try:
            if not connection.recv(1):
                raise ConnectionError("the connection was closed at once")
        except TimeoutError:
            pass


@dataclass(frozen=True)
class Recipe:
    """What the harness needs to know to find or start one family's server.

    Args:
        name: The family's name, as in `DBHARNESS_<NAME>_URL`.
        scheme: The scheme of the server's URLs, such as `postgresql`.
        port: The port on which the server listens by default.
        probe: A function that logs in to the server and out again. If it raises a `HarnessError`, such as
            `LoginRefusedError`, or an `ImportError`, the wait ends. Any other exception means that the
            server is not ready yet.
        driver: The module that the probe needs. No server is started if it is missing.
        user: The administrator's name on a server that the harness starts, and for a URL that has none.
        other_schemes: Further schemes that a URL may have.
        container: How to run the server in a container. Without it, the `docker` source is unavailable.
        local: A function that finds the server's programs and returns a plan, or raises `UnavailableError`.
            Without it, the `local` source is unavailable.
        compose: How to recognise the server in a compose stack, and how to log in to it.
        start_timeout: The seconds that may pass between the server's start and its first login.
        local_variables: The environment variables that only the `local` source obeys. While one of them is
            set, `auto` starts no container.
        check_rights: A function that `dbharness doctor` calls with a running server. It raises if the account
            cannot do what a run will need.
        differences: A function that is called with the server once in a run. It returns a sentence for each
            way in which the server's results differ from the official image's. The run's summary shows them.
    """

    name: str
    scheme: str
    port: int
    probe: Callable[[Server], None] = connect_only
    driver: str = ""
    user: str = ""
    other_schemes: Sequence[str] = ()
    container: ContainerPlan | None = None
    local: Callable[[], LocalPlan] | None = None
    compose: ComposeHints = ComposeHints()
    start_timeout: float = 120
    local_variables: Sequence[str] = ()
    check_rights: Callable[[Server], None] | None = None
    differences: Callable[[Server], list[str]] | None = None

    @property
    def url_variable(self) -> str:
        """The name of the environment variable that may hold the server's URL."""
        return f"DBHARNESS_{self.name.upper()}_URL"

    def check_driver(self) -> None:
        """Raise `MissingExtraError` if the driver is missing. If it is there, it is not imported yet."""
        if self.driver and find_spec(self.driver) is None:
            require(self.driver, self.name)
