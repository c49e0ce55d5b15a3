"""A session's transaction, settings and channels, as its client must believe them to be. No I/O.

They follow from the statements and their replies alone, so they are the same with a server and without.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from dbharness.sql.postgres.statements import Kind, Sql

IDLE, OPEN, FAILED = "I", "T", "E"

_IDENTITY = ("role", "session_authorization")
_HARMLESS = frozenset({"application_name", "jit"})
_USUAL = {
    "client_encoding": ("utf8", "utf-8", "unicode"),
    "default_transaction_isolation": ("read committed", "isolation level read committed"),
    "default_transaction_read_only": ("off", "read write"),
}
_USUAL_MODES = ("isolation level read committed", "read write", "not deferrable")
_CLEARING = (Kind.RESET_ALL, Kind.POOL_RESET, Kind.DISCARD_ALL)
CHANGES_SETTINGS = frozenset({Kind.SET, Kind.SET_CONFIG, Kind.RESET, *_CLEARING})


def reports_of(setting: str) -> tuple[str, ...]:
    """The lower-case names of the ParameterStatus values that follow from it."""
    return (setting, "is_superuser") if setting in _IDENTITY else (setting,)


@dataclass(frozen=True)
class Settings:
    """What a rollback takes back."""

    startup: Mapping[str, str]
    made: Mapping[str, Sql] = field(default_factory=dict)
    """The statement that last set each, in the order in which they ran."""
    reported: Mapping[str, str] = field(default_factory=dict)
    """What the client has been told in ParameterStatus."""
    channels: frozenset[str] = frozenset()

    @cached_property
    def own(self) -> dict[str, str]:
        """The application's, such as `app.tenant`. They are its data, so they are stored as parameters."""
        made = sorted(self.made.items())
        return {name: sql.value.removeprefix("'").removesuffix("'") for name, sql in made if "." in name}

    @cached_property
    def context(self) -> str:
        """The server's that can change an answer."""
        given = {name.lower(): value for name, value in self.startup.items()}
        given |= {name: sql.value for name, sql in self.made.items() if "." not in name}
        return "; ".join(
            f"{name}={value}"
            for name, value in sorted(given.items())
            if name not in _HARMLESS and value.strip("'").lower() not in _USUAL.get(name, ())
        )

    def without(self, name: str) -> Settings:
        return replace(self, made={key: sql for key, sql in self.made.items() if key != name})


class Savepoint(NamedTuple):
    name: str
    settings: Settings
    writes: int


class State:
    def __init__(self, startup: Mapping[str, str]) -> None:
        self.status = IDLE
        self.implicit = False
        """The open transaction has no BEGIN, and ends at the next Sync."""
        self.modes = ""
        self.ended = 0
        """How many transactions have."""
        self.savepoints: tuple[Savepoint, ...] = ()
        self.writes = 0
        """How many of the open transaction's writes are on the playing cassette, and not undone."""
        self.settings = self.committed = self.initial = Settings(startup)

    @property
    def how(self) -> str:
        """What sets the transaction apart. Pools spell out the defaults after a change of them."""
        if not self.modes or "default_transaction" in self.settings.context:
            return self.modes
        return ", ".join(mode for mode in self.modes.split(", ") if mode not in _USUAL_MODES)

    def greeted(self, reported: Mapping[str, str]) -> None:
        self.settings = self.committed = self.initial = replace(self.initial, reported=reported)

    def report(self, name: str, value: str) -> None:
        self._change(replace(self.settings, reported={**self.settings.reported, name: value}))

    def begin(self, modes: str = "", *, implicit: bool = False) -> None:
        self.status, self.implicit, self.modes = OPEN, implicit, modes

    def end(self, *, commit: bool) -> None:
        self.settings = self.committed = self.settings if commit and self.status == OPEN else self.committed
        self.status, self.implicit, self.modes, self.savepoints, self.writes = IDLE, False, "", (), 0
        self.ended += 1

    def fail(self) -> None:
        if self.implicit:
            self.end(commit=False)
        elif self.status == OPEN:
            self.status = FAILED

    def forget_writes(self) -> None:
        self.writes = 0
        self.savepoints = tuple(savepoint._replace(writes=0) for savepoint in self.savepoints)

    def savepoint(self, name: str) -> int | None:
        """The index of the newest savepoint of this name."""
        return max((i for i, point in enumerate(self.savepoints) if point.name == name), default=None)

    def apply(self, sql: Sql) -> None:
        """The statement has succeeded."""
        kind, settings = sql.kind, self.settings
        if kind is Kind.BEGIN and (self.status == IDLE or self.implicit):
            self.begin(sql.value)
        elif kind in (Kind.COMMIT, Kind.ROLLBACK):
            self.end(commit=kind is Kind.COMMIT)
        elif kind is Kind.SAVEPOINT:
            self.savepoints += (Savepoint(sql.name, settings, self.writes),)
        elif kind in (Kind.RELEASE, Kind.ROLLBACK_TO) and (index := self.savepoint(sql.name)) is not None:
            if kind is Kind.ROLLBACK_TO:
                self.status = OPEN
                _, self.settings, self.writes = self.savepoints[index]
            self.savepoints = self.savepoints[: index + (kind is Kind.ROLLBACK_TO)]
        elif kind in (Kind.SET, Kind.SET_CONFIG):
            self._change(replace(settings, made={**settings.without(sql.name).made, sql.name: sql}))
        elif kind is Kind.RESET:
            first = {k: v for k, v in self.initial.reported.items() if k.lower() in reports_of(sql.name)}
            self._change(replace(settings.without(sql.name), reported={**settings.reported, **first}))
        elif kind in _CLEARING:
            self._change(self._cleared(kind))
        elif kind is Kind.LISTEN:
            self._change(replace(settings, channels=settings.channels | {sql.name}))
        elif kind is Kind.UNLISTEN:
            self._change(
                replace(settings, channels=settings.channels - {sql.name} if sql.name else frozenset())
            )

    def _cleared(self, kind: Kind) -> Settings:
        settings = self.settings
        made = {k: sql for k, sql in settings.made.items() if k in _IDENTITY and kind is not Kind.DISCARD_ALL}
        who = {k: v for k, v in settings.reported.items() if made and k in (*_IDENTITY, "is_superuser")}
        channels = settings.channels if kind is Kind.RESET_ALL else frozenset()
        return Settings(settings.startup, made, {**self.initial.reported, **who}, channels)

    def _change(self, settings: Settings) -> None:
        self.settings = settings
        if self.status == IDLE:
            self.committed = settings
