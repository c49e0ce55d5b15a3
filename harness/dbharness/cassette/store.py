"""Define what a connection's recorder needs to know of the database that the connection leads to."""

from __future__ import annotations

from typing import Protocol


class Store(Protocol):
    """The database behind a connection, as its recorder sees it."""

    @property
    def label(self) -> str:
        """Its name in cassettes: the same on every worker and machine."""

    @property
    def redo(self) -> bool:
        """Whether replayed writes may be sent to it after all, as they may when the harness resets it."""

    @property
    def account(self) -> str:
        """The role that the test chose to log in as, if any. Another role may get other answers."""

    def ensure_ready(self) -> None:
        """Make it ready for live use by the current test. Cheap when it is."""
