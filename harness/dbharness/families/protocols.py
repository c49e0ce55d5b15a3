"""What the config instances and driver hooks may ask of a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from dbharness.cassette.deck import Deck
    from dbharness.families.address import Address, Route, Target
    from dbharness.families.admin import TruncateResult
    from dbharness.families.config import DbConfig
    from dbharness.settings import Settings


class Router(Protocol):
    """One family's state in one process."""

    def names(self) -> list[str]: ...

    def reroute(self, name: str) -> str: ...

    def manual(self, name: str) -> str: ...

    def recreating(self, name: str) -> None:
        """The application is about to create its database itself, which leaves the copy without its mark."""

    def route(self, address: Address, *, late: bool = False) -> Route: ...

    def target(self, address: Address) -> Target: ...

    def truncate(self, name: str, connect_kwargs: Mapping[str, Any]) -> TruncateResult: ...

    def restart(self) -> None: ...

    def create(self, names: Sequence[str], connect_kwargs: Mapping[str, Any]) -> None: ...


class Runtime(Protocol):
    @property
    def settings(self) -> Settings: ...

    @property
    def deck(self) -> Deck: ...

    @property
    def holds_node_mutex(self) -> bool: ...

    @property
    def has_cassettes(self) -> bool: ...

    @property
    def after_test(self) -> list[Callable[[str], None]]: ...

    def warn(self, text: str) -> None: ...

    def catch_up(self, store: str) -> None:
        """Send a database that is never reset what the living fixtures have so far only replayed."""

    def replaced_environment(self) -> Mapping[str, tuple[str, str | None]]:
        """The variables that are set for child programs now: each one's value, and the value that it had."""

    def configured(self, config: DbConfig) -> None:
        """`configure()` was called."""

    def router(self, config: DbConfig) -> Router: ...
