"""Track a session's transaction, settings and channels as its client must see them. This module does no I/O.

The state follows from the statements and their replies alone, so it is the same with a server and without.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from dbharness.sql.postgres.statements import PostgresStatementKind, Sql

IDLE, OPEN, FAILED = "I", "T", "E"

_IDENTITY = ("role", "session_authorization")
_HARMLESS = frozenset({"application_name", "jit"})
_USUAL = {
    "client_encoding": ("utf8", "utf-8", "unicode"),
    "default_transaction_isolation": ("read committed", "isolation level read committed"),
    "default_transaction_read_only": ("off", "read write"),
}
_USUAL_MODES = ("isolation level read committed", "read write", "not deferrable")
_CLEARING = (
    PostgresStatementKind.RESET_ALL,
    PostgresStatementKind.POOL_RESET,
    PostgresStatementKind.DISCARD_ALL,
)
CHANGES_SETTINGS = frozenset(
    {PostgresStatementKind.SET, PostgresStatementKind.SET_CONFIG, PostgresStatementKind.RESET, *_CLEARING}
)


def reports_of(setting: str) -> tuple[str, ...]:
    """Return the lower-case names of the ParameterStatus values that follow from `setting`."""
    return (setting, "is_superuser") if setting in _IDENTITY else (setting,)


@dataclass(frozen=True)
class PostgresSettings:
    """The session's settings and channels, which a rollback restores."""

    startup: Mapping[str, str]
    made: Mapping[str, Sql] = field(default_factory=dict)
    """The statement that last set each, in the order in which they ran."""
    reported: Mapping[str, str] = field(default_factory=dict)
    """What the client has been told in ParameterStatus."""
    channels: frozenset[str] = frozenset()
    local: Mapping[str, bool] = field(default_factory=dict)
    """Each setting that has had a SET LOCAL in this transaction, and whether that value is still in force."""

    @cached_property
    def own(self) -> dict[str, str]:
        """Return the application's own settings, such as `app.tenant`. They are stored as parameters."""
        made = sorted(self.made.items())
        return {name: sql.value.removeprefix("'").removesuffix("'") for name, sql in made if "." in name}

    @cached_property
    def context(self) -> str:
        """Return the server settings that can change an answer, as text for a request."""
        given = {name.lower(): value for name, value in self.startup.items()}
        given |= {name: sql.value for name, sql in self.made.items() if "." not in name}
        return "; ".join(
            f"{name}={value}"
            for name, value in sorted(given.items())
            if name not in _HARMLESS and value.strip("'").lower() not in _USUAL.get(name, ())
        )

    def without(self, name: str) -> PostgresSettings:
        """Return a copy in which the setting `name` was never set."""
        return replace(self, made={key: sql for key, sql in self.made.items() if key != name})


class Savepoint(NamedTuple):
    """A savepoint, with the settings and the number of writes at the time when it was set."""

    name: str
    settings: PostgresSettings
    writes: int


class PostgresState:
    """The state of a session that logged in with the parameters `startup`."""

    def __init__(self, startup: Mapping[str, str]) -> None:
        self.status = IDLE
        self.implicit = False
        """The open transaction has no BEGIN, and ends at the next Sync."""
        self.modes = ""
        self.ended = 0
        """How many transactions have ended."""
        self.savepoints: tuple[Savepoint, ...] = ()
        self.writes = 0
        """How many of the open transaction's writes are on the current cassette, and not undone."""
        self.settings = self.committed = self.initial = PostgresSettings(startup)

    @property
    def how(self) -> str:
        """Return the transaction's modes, without the defaults that pools spell out."""
        if not self.modes or "default_transaction" in self.settings.context:
            return self.modes
        return ", ".join(mode for mode in self.modes.split(", ") if mode not in _USUAL_MODES)

    def set_greeting(self, reported: Mapping[str, str]) -> None:
        """Take `reported`, the settings in the server's greeting, as the initial ones."""
        self.settings = self.committed = self.initial = replace(self.initial, reported=reported)

    def report(self, name: str, value: str) -> None:
        """Note that the server reported `value` for the setting `name`."""
        self._change(replace(self.settings, reported={**self.settings.reported, name: value}))

    def begin(self, modes: str = "", *, implicit: bool = False) -> None:
        """Open a transaction with these `modes`. An `implicit` one has no BEGIN."""
        self.status, self.implicit, self.modes = OPEN, implicit, modes

    def end(self, *, commit: bool) -> None:
        """End the transaction. Its settings stay only if `commit` is true and it has not failed."""
        if commit and self.status == OPEN:
            if self.settings.local:
                self.settings = replace(self.settings, local={})
            self.committed = self.settings
        else:
            self.settings = self.committed
        self.status, self.implicit, self.modes, self.savepoints, self.writes = IDLE, False, "", (), 0
        self.ended += 1

    def fail(self) -> None:
        """Abort the transaction after an error. An implicit one ends."""
        if self.implicit:
            self.end(commit=False)
        elif self.status == OPEN:
            self.status = FAILED

    def forget_writes(self) -> None:
        """Count writes from zero, because another cassette has become current."""
        self.writes = 0
        self.savepoints = tuple(savepoint._replace(writes=0) for savepoint in self.savepoints)

    def savepoint(self, name: str) -> int | None:
        """Return the index of the newest savepoint called `name`, or `None`."""
        return max((i for i, point in enumerate(self.savepoints) if point.name == name), default=None)

    def set_local(self, name: str) -> None:
        """Note that the setting `name` has been given a value until the end of the open transaction."""
        self.settings = replace(self.settings, local={**self.settings.local, name: True})

    def apply(self, sql: Sql) -> None:
        """Update the state for the statement `sql`, which has succeeded."""
        local = self.settings.local
        self._apply(sql)
        if local and sql.kind in CHANGES_SETTINGS:
            # A SET or a RESET ends the effect of an earlier SET LOCAL. RESET ALL has no name.
            local = {name: in_force and sql.name not in ("", name) for name, in_force in local.items()}
            self.settings = replace(self.settings, local=local)

    def _apply(self, sql: Sql) -> None:
        kind, settings = sql.kind, self.settings
        if kind is PostgresStatementKind.BEGIN and (self.status == IDLE or self.implicit):
            self.begin(sql.value)
        elif kind in (PostgresStatementKind.COMMIT, PostgresStatementKind.ROLLBACK):
            self.end(commit=kind is PostgresStatementKind.COMMIT)
        elif kind is PostgresStatementKind.SAVEPOINT:
            self.savepoints += (Savepoint(sql.name, settings, self.writes),)
        elif (
            kind in (PostgresStatementKind.RELEASE, PostgresStatementKind.ROLLBACK_TO)
            and (index := self.savepoint(sql.name)) is not None
        ):
            if kind is PostgresStatementKind.ROLLBACK_TO:
                self.status = OPEN
                _, self.settings, self.writes = self.savepoints[index]
                self.savepoints = self.savepoints[: index + 1]
            else:
                self.savepoints = self.savepoints[:index]
        elif kind in (PostgresStatementKind.SET, PostgresStatementKind.SET_CONFIG):
            self._change(replace(settings, made={**settings.without(sql.name).made, sql.name: sql}))
        elif kind is PostgresStatementKind.RESET:
            first = {k: v for k, v in self.initial.reported.items() if k.lower() in reports_of(sql.name)}
            self._change(replace(settings.without(sql.name), reported={**settings.reported, **first}))
        elif kind in _CLEARING:
            self._change(self._cleared(kind))
        elif kind is PostgresStatementKind.LISTEN:
            self._change(replace(settings, channels=settings.channels | {sql.name}))
        elif kind is PostgresStatementKind.UNLISTEN:
            self._change(
                replace(settings, channels=settings.channels - {sql.name} if sql.name else frozenset())
            )

    def _cleared(self, kind: PostgresStatementKind) -> PostgresSettings:
        settings = self.settings
        made = {
            k: sql
            for k, sql in settings.made.items()
            if k in _IDENTITY and kind is not PostgresStatementKind.DISCARD_ALL
        }
        who = {k: v for k, v in settings.reported.items() if made and k in (*_IDENTITY, "is_superuser")}
        channels = settings.channels if kind is PostgresStatementKind.RESET_ALL else frozenset()
        return PostgresSettings(settings.startup, made, {**self.initial.reported, **who}, channels)

    def _change(self, settings: PostgresSettings) -> None:
        self.settings = settings
        if self.status == IDLE:
            self.committed = settings
