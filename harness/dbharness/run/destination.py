"""Describe what an address stands for: a server, an account on it, and a database there.

The router makes a `Destination` for each connection. The proxies and ADBC ask it for the label that cassettes
store, and for the real address when a request must reach the server.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from dbharness.errors import ServerError
from dbharness.families.address import Address
from dbharness.run import controller, foreign, user_callbacks
from dbharness.run.family_server import FamilyServer
from dbharness.run.worker_database import WorkerDatabase


@dataclass(frozen=True)
class ServerLogin:
    """A server, and the account with which to log in to it. Each one gets a proxy of its own."""

    on_harness_server: bool
    """The harness's server, as against the one that the application named."""
    address: Address = Address()  # noqa: RUF009
    """Without a database. On the harness's server it holds only the account, if not the server's own."""
    chosen: bool = False
    """The test put the account into a proxy's URL, so it is the same at replay."""
    intended: bool = False
    """The project has asked for this foreign server, so `--db-servers=none` does not forbid it."""
    server_number: int = 0
    """For a family with numbered databases, which of the application's servers this stands for."""


HARNESS_LOGIN = ServerLogin(True)


@dataclass(frozen=True)
class Destination:
    """A database, as `families.address.Target` describes it.

    `given` is the name that the client asked for, at `login`. `worker_database` is `None` if that name is not
    rerouted.
    """

    family_server: FamilyServer
    login: ServerLogin
    given: str
    worker_database: WorkerDatabase | None = None

    @property
    def name(self) -> str:
        """The name that the client is given for the database."""
        return self.worker_database.name if self.worker_database else self.given

    @property
    def is_ours(self) -> bool:
        """Whether it is the worker's database, or on the harness's server."""
        return self.worker_database is not None or self.login.on_harness_server

    @property
    def label(self) -> str:
        """The database's name in cassettes, which is the same on every worker and machine."""
        return (
            self.worker_database.label
            if self.worker_database
            else f"{self.family_server.config.family}/{self.given}"
        )

    @property
    def account(self) -> str:
        """The role that the test chose to log in as, if any."""
        # An account on a real server's own address is a credential, which replay must do without.
        return self.login.address.user if self.login.on_harness_server and self.login.chosen else ""

    @property
    def redo(self) -> bool:
        """Whether writes that were replayed may be sent to the database later."""
        if self.worker_database is None:
            # A replayed fixture may have created a database from there, which a live test then needs.
            is_system = not self.given or self.family_server.config.is_system_database(self.given)
            return self.login.on_harness_server and is_system
        return self.family_server.options.prepare is not None

    @property
    def changes(self) -> int:
        """How often the current test has created or dropped the database."""
        cassette = self.family_server.run.cassettes.current
        return self.worker_database.changes.get(cassette, 0) if self.worker_database else 0

    @property
    def in_controller(self) -> bool:
        """Whether this process is xdist's controller."""
        return controller.is_controller(self.family_server.run)

    def ensure_ready(self) -> None:
        """Start the server and prepare the database, if they are the harness's."""
        if self.is_ours and not user_callbacks.active.get():
            self.family_server.catch_up()
        if self.worker_database is not None:
            self.worker_database.ensure_ready()
        elif self.login.on_harness_server:
            self.family_server.server()

    def address(self) -> Address:
        """Return where the database really is. Raise `ServerError` if the run may not go there."""
        given = self.login.address
        if not self.login.on_harness_server:
            if self.family_server.run.settings.servers == "none" and not self.login.intended:
                # The connection was opened to be replayed, and now needs the real server.
                where = foreign.describe(self.family_server.config, replace(given, database=self.name))
                raise ServerError(f"--db-servers=none forbids a connection to the {where}. {foreign.REMEDY}")
            return replace(given, database=self.name)
        server = self.family_server.server()
        user, password = (given.user, given.password) if given.user else (server.user, server.password)
        uses_tls = server.scheme == f"{self.family_server.config.scheme}s"  # As in rediss://.
        tls = {"ssl": "true"} if uses_tls else {}
        return Address(server.host, server.port, user, password, self.name, {**server.options, **tls})
