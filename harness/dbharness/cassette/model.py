"""What a cassette holds. Everything but a reply's `blob` is JSON, so loading one runs no code."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from dbharness.sql.lexer import NOT_SQL as NOT_SQL

Json = Any

SECRET_MARK, DATABASE_MARK, PATH_MARK = "REDACTED_", "{{database ", "{{path "
"""How the stand-ins start that a stored reply may hold."""

_SORTED = json.JSONEncoder(sort_keys=True, ensure_ascii=False, check_circular=False)


class Effect(StrEnum):
    READ = "read"
    """May be dropped, and may move between two writes."""
    WRITE = "write"
    """Must be sent again at replay, and nothing moves across it. When in doubt, a request is a write."""
    COMMIT = "commit"
    """A write that makes its transaction last. Not stored when the transaction holds nothing."""
    SHARED = "chatter"
    """Depends on no test's state, and is sent or not as connections are cold or warm. All tests share it."""


@dataclass(frozen=True, slots=True)
class Request:
    track: str
    """Who understands the reply: a family's protocol (`postgres`) or an ADBC driver's module."""
    text: str
    """The SQL or the command."""
    effect: Effect = Effect.READ
    params: Json = None
    op: str = ""
    """The kind of call, when it is not a plain statement."""
    context: str = ""
    """Whatever else decides the answer: session settings, result formats."""
    dialect: str = ""
    """How to split `text` into tokens. It is not stored."""
    database: str = ""
    """The label of the store. A `ConnectionRecorder` fills it in."""
    _key: tuple[str, ...] = field(default=(), init=False, repr=False, compare=False)

    def key(self) -> tuple[str, ...]:
        """Equal for requests that are exactly the same. It ends with the text and the parameters."""
        if not self._key:
            params = "" if self.params is None else _SORTED.encode(self.params)
            key = (self.track, self.database, self.op, self.context, self.text, params)
            object.__setattr__(self, "_key", key)
        return self._key


@dataclass(frozen=True, slots=True)
class Reply:
    lines: Sequence[Json] = ()
    """Stored one to a line, so a row each reads best."""
    blob: bytes | None = None
    """An Arrow IPC stream."""
    preview: Sequence[str] = ()
    """Shows a reviewer what the blob holds. It is never replayed."""


@dataclass(slots=True)
class Entry:
    request: Request
    reply: Reply
    transaction: int = 0
    """The same number for all of one transaction; 0 outside any."""
    begin: str = ""
    """How the transaction was opened, when not in the default way."""
    unordered: bool = False
    """Sent while other threads or tasks were at work, so its place among its neighbours means nothing."""
    in_teardown: bool = False
    """Sent during teardown."""
    owner: str = ""
    """In a named cassette, the test that recorded it."""
    fresh: dict[str, Json] = field(default_factory=dict)
    """The ids and clock values in it that the recording run generated, each with what is known of its origin.
    """
    secrets: Sequence[str] = ()
    """The names of the values that were scrubbed from the request, in order."""
    literal: bool = field(default=False, compare=False)
    """Its reply is known to hold no stand-in for a secret or a database, so replay need not look for one."""

    clock: dict[str, Json] = field(default_factory=dict)
    """The readings of the server's clock that first appear in its reply, each with its offset in seconds."""
    received: float = field(default=0.0, compare=False)
    """When its reply arrived in this run, by `clock.elapsed`. It is not stored."""

    @property
    def required(self) -> bool:
        return self.request.effect is not Effect.READ


@dataclass(frozen=True, slots=True)
class Contents:
    """All that one cassette holds."""

    entries: Sequence[Entry] = ()
    inputs: dict[str, list[Json]] = field(default_factory=dict)
    """The lines that `db_deterministic` stored, by owner. The owner is empty unless the cassette is named."""
    version: int = field(default=2, compare=False)
    """The format of the file from which it was read."""

    def __bool__(self) -> bool:
        return bool(self.entries or self.inputs)

    def owners(self) -> set[str]:
        return {entry.owner for entry in self.entries} | set(self.inputs)

    def select(self, is_wanted: Callable[[str], bool]) -> Contents:
        """Return the entries and inputs of the owners for which `is_wanted` is true."""
        entries = [entry for entry in self.entries if is_wanted(entry.owner)]
        return Contents(entries, {owner: lines for owner, lines in self.inputs.items() if is_wanted(owner)})

    def with_part(self, owner: str, entries: Sequence[Entry], inputs: list[Json]) -> Contents:
        """Return a copy in which these entries and inputs replace those of one owner."""
        others = self.select(lambda name: name != owner)
        joined = [*others.entries, *(replace(entry, owner=owner) for entry in entries)]
        joined.sort(key=lambda entry: entry.owner)
        all_inputs = dict(others.inputs)
        if inputs:
            all_inputs[owner] = inputs
        return Contents(joined, dict(sorted(all_inputs.items())))


def leaves(value: Json) -> Iterator[Json]:
    """The strings, numbers and other scalars of a JSON value, in order."""
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value
