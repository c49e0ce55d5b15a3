"""What an address stands for: a server and an account, and a database there."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dbharness.errors import ServerError
from dbharness.families.address import Address
from dbharness.run import foreign
from dbharness.run.backend import FamilyServer
from dbharness.run.worker_database import WorkerDatabase


@dataclass(frozen=True)
class Origin:
    provided: bool
    """The harness's server, as against the one that the application named."""
    address: Address = Address()  # noqa: RUF009
    """Without a database. On the harness's server it holds only the account, if not the server's own."""
    chosen: bool = False
    """The test put the account into an endpoint's URL, so it is the same at replay."""
    intended: bool = False
    """The project has asked for this foreign server, so `--db-servers=none` does not forbid it."""
    server_number: int = 0
    """For a family with numbered databases, which of the application's servers this stands for."""


PROVIDED = Origin(True)


@dataclass(frozen=True)
class Destination:
    """A `Target`: the worker's copy of a database or, with no `copy`, a database that is left alone."""

    backend: FamilyServer
    origin: Origin
    given: str
    copy: WorkerDatabase | None = None

    @property
    def name(self) -> str:
        return self.copy.name if self.copy else self.given

    @property
    def is_ours(self) -> bool:
        """Whether it is the worker's database, or on the harness's server."""
        return self.copy is not None or self.origin.provided

    @property
    def label(self) -> str:
        return self.copy.label if self.copy else f"{self.backend.config.family}/{self.given}"

    @property
    def account(self) -> str:
        # An account on a real server's own address is a credential, which replay must do without.
        return self.origin.address.user if self.origin.provided and self.origin.chosen else ""

    @property
    def redo(self) -> bool:
        if self.copy is None:
            return self.origin.provided and not self.given  # It has selected no database yet.
        return self.backend.options.prepare is not None

    def ensure_ready(self) -> None:
        if self.copy is not None:
            self.copy.ensure_ready()
        elif self.origin.provided:
            self.backend.server()

    def address(self) -> Address:
        given = self.origin.address
        if not self.origin.provided:
            if self.backend.run.settings.servers == "none" and not self.origin.intended:
                # The connection was opened to be replayed, and now needs the real server.
                where = foreign.describe(self.backend.config, replace(given, database=self.name))
                raise ServerError(f"--db-servers=none forbids a connection to the {where}. {foreign.REMEDY}")
            return replace(given, database=self.name)
        server = self.backend.server()
        user, password = (given.user, given.password) if given.user else (server.user, server.password)
        tls = {"ssl": "true"} if server.scheme == f"{self.backend.config.scheme}s" else {}  # As in rediss://.
        return Address(server.host, server.port, user, password, self.name, {**server.options, **tls})
