"""The errors and warnings that dbharness raises.

Every error derives from `HarnessError`, and its message gives the cause and the remedy. An error about a
cassette also has an attribute `cause`, by which `--db-check` groups the tests that do not replay.
"""

from __future__ import annotations

import importlib
from enum import StrEnum
from types import ModuleType


class Cause(StrEnum):
    """Why a test does not replay, in a few words. Reports group tests by it."""

    RANDOM = "a value looks random"
    CLOCK = "a value looks like a clock reading"
    ORDER = "only the order differs"
    VALUE = "a value differs"
    STATEMENT = "a statement is not in the cassette"
    WRITE_NOT_MADE = "a recorded write was not made"
    STATE = "a connection or transaction is in another state"
    NO_CASSETTE = "no cassette"
    ANSWER = "the server's answer differs"
    NOT_REPLAYABLE = "it does something that cannot be replayed"
    BAD_CASSETTE = "a cassette cannot be read or written"


class HarnessError(Exception):
    """The base of all the harness's errors."""


DagzError = HarnessError
"""DAGZ's name for it, so that a suite which comes from DAGZ changes only its imports."""


class ConfigError(HarnessError, ValueError):
    """A setting, marker or `configure()` argument cannot be used."""


class MissingExtraError(HarnessError, ImportError):
    """A package that the feature needs is not installed."""


class ServerError(HarnessError):
    """No server can be found or started, or a server does not become ready, or it has died."""


class MigrationError(HarnessError):
    """A migration failed."""


class OwnershipError(HarnessError):
    """The harness was about to change something that it did not make."""


class CassetteError(HarnessError):
    """A cassette cannot be read or written."""

    cause: str = Cause.BAD_CASSETTE.value


class CassetteMissError(HarnessError):
    """A test sent something that its cassette does not hold, or left out a recorded write.

    `args` are those of any exception. `cause` says why in a few words, and is the text of a `Cause`.
    """

    def __init__(self, *args: object, cause: str = Cause.STATEMENT) -> None:
        super().__init__(*args)
        self.cause = str(cause)


class CassetteDriftError(HarnessError):
    """The server's answer is no longer the one in the cassette."""

    cause: str = Cause.ANSWER.value


class NotReplayableError(HarnessError):
    """A test on cassette did something that cannot be replayed."""

    cause: str = Cause.NOT_REPLAYABLE.value


class HarnessWarning(UserWarning):
    """The harness mended something that a test left behind, or a cassette may be out of date."""


def require(module: str, extra: str) -> ModuleType:
    """Import and return `module`. If it is missing, raise an error that says to install the extra `extra`."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        # Imported here, because every process that loads the harness imports this module.
        from dbharness.installation import install_command

        raise MissingExtraError(
            f"This needs the package {error.name or module!r}: {install_command(extra)}"
        ) from None
