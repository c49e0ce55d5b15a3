"""Declare what the configs and driver hooks may ask of the current pytest run.

The package `run` implements these protocols. It imports this package, so it cannot be imported from here.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from dbharness.cassette.manager import CassetteManager
    from dbharness.families.address import Address, Route, Target
    from dbharness.families.admin import TruncateResult
    from dbharness.families.config import DbConfig
    from dbharness.settings import Settings
    from dbharness.sql.database_names import Use


class Router(Protocol):
    """Decides, for one family in one process, which database each name and address stands for."""

    def names(self) -> list[str]:
        """Return the application's database names that are known so far."""

    def names_in_statement(self, address: Address, names: Sequence[tuple[str, Use]]) -> list[str]:
        """Return what to send for each of `names`, and make their databases ready for the statement.

        `address` is where the statement's connection leads. A refused statement raises `HarnessError`.
        """

    def reroute(self, name: str) -> str:
        """Return the worker's name for the database `name`, and make it ready for the current test."""

    def manual(self, name: str) -> str:
        """Return the worker's name for the database `name`, and skip its `prepare` in this test."""

    def recreating(self, name: str) -> None:
        """Expect the application to create its database itself, which leaves the worker's one unmarked."""

    def route(self, address: Address, *, late: bool = False) -> Route:
        """Return where a connection to `address` goes. With `late`, the reset may be left to the route."""

    def route_url(self, address: Address) -> Route:
        """Return what a URL with `address` must say instead. Nothing connects yet, so nothing is refused."""

    def check_named(self, address: Address, name: str) -> None:
        """Refuse a statement that names the database `name`, if it would reach the developer's own."""

    def is_development_host(self, host: str) -> bool:
        """Return whether `host` stands for the developer's own server."""

    def target(self, address: Address) -> Target:
        """Return the database that `address` stands for, without starting a server."""

    def truncate(self, name: str, connect_kwargs: Mapping[str, Any]) -> TruncateResult:
        """Empty the user tables of the database `name`, on the server that `connect_kwargs` describe."""

    def restart(self) -> None:
        """Restart the server that the harness started."""

    def create(self, names: Sequence[str], connect_kwargs: Mapping[str, Any]) -> None:
        """Create the worker's database for each of `names`, on the server that `connect_kwargs` describe."""


class Runtime(Protocol):
    """The state of one pytest run in one process."""

    @property
    def settings(self) -> Settings:
        """The run's flags and ini settings."""

    @property
    def record_mode(self) -> str:
        """The record mode for cassettes that are opened now. It is `all` while `update` records a test."""

    @property
    def cassettes(self) -> CassetteManager:
        """The manager of the run's cassettes, which knows the one that is in use."""

    @property
    def holds_node_mutex(self) -> bool:
        """Whether the running test is marked `db_node_mutex`, and so has the servers to itself."""

    @property
    def has_cassettes(self) -> bool:
        """Whether any test of the run is on cassette."""

    @property
    def after_test(self) -> list[Callable[[str], None]]:
        """The functions to call with each test's node id, after its function fixtures are torn down."""

    def warn(self, text: str) -> None:
        """Report `text` to the user as a warning."""

    def catch_up(self, store: str) -> None:
        """Send a database that is never reset what the living fixtures have so far only replayed."""

    def replaced_environment(self) -> Mapping[str, tuple[str, str | None]]:
        """Return the variables that are set for child programs now: each one's value, and the value that it
        had.
        """

    def configured(self, config: DbConfig) -> None:
        """Start rerouting the family of `config`, whose `configure()` has just been called."""

    def router(self, config: DbConfig) -> Router:
        """Return the router of the family of `config`."""
