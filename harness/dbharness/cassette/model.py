"""Define what a cassette holds: entries, each of which is a request with its reply.

Everything but a reply's `blob` is JSON, so loading a cassette runs no code.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple

from dbharness.sql.lexer import NOT_SQL as NOT_SQL

Json = Any

SECRET_MARK, DATABASE_MARK, PATH_MARK = "REDACTED_", "{{database ", "{{path "
"""How the stand-ins start that a stored reply may hold."""

ACCEPTED = "accepted"
"""The `op` of a shared entry which only says that a server has accepted its statement."""

_SORTED = json.JSONEncoder(sort_keys=True, ensure_ascii=False, check_circular=False)


class Effect(StrEnum):
    """What a request does to the database, which decides how freely it may move at replay."""

    READ = "read"
    """It may be dropped, and may move between two writes."""
    WRITE = "write"
    """It must be sent again at replay, and nothing moves across it. An unknown request is a write."""
    COMMIT = "commit"
    """It is a write that commits its transaction. It is not stored if the transaction has no entries."""
    SHARED = "chatter"
    """It depends on no test's state, and only a new connection sends it. All tests share its entry."""


@dataclass(frozen=True, slots=True)
class Request:
    """One statement, command or call that a client sends, with all that decides its answer."""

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
    """The label of the database. A `ConnectionRecorder` fills it in."""
    secrets: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """The values that were scrubbed from a request of this run, for matching. They are never stored."""
    _key: tuple[str, ...] = field(default=(), init=False, repr=False, compare=False)

    def key(self) -> tuple[str, ...]:
        """Return a tuple that is equal for identical requests. It ends with the text and the parameters."""
        if not self._key:
            params = "" if self.params is None else _SORTED.encode(self.params)
            key = (self.track, self.database, self.op, self.context, self.text, params)
            object.__setattr__(self, "_key", key)
        return self._key


@dataclass(frozen=True, slots=True)
class Reply:
    """The answer to a request, in the terms of the protocol or driver that will replay it."""

    lines: Sequence[Json] = ()
    """Each is stored on a line of its own, so one for each row reads best."""
    blob: bytes | None = None
    """An Arrow IPC stream."""
    preview: Sequence[str] = ()
    """This shows a reviewer what the blob holds. It is never replayed."""


@dataclass(slots=True)
class Entry:
    """A request and its reply, with the circumstances in which it was sent."""

    request: Request
    reply: Reply
    transaction: int = 0
    """The same number for all of one transaction; 0 outside any."""
    begin: str = ""
    """How the transaction was opened, when not in the default way."""
    unordered: bool = False
    """Format 1 sets this if other threads or tasks were at work, so its order among them means nothing."""
    in_teardown: bool = False
    """It was sent during teardown."""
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
    state: dict[str, list[str]] = field(default_factory=dict)
    """The state of sessions and transactions on which its reply may depend. See `matching/state.py`."""
    received: float = field(default=0.0, compare=False)
    """When its reply arrived in this run, by `clock.elapsed`. It is not stored."""

    sender: str = ""
    """The name of the thread, job, task or connection that sent it. The test's own thread has none."""
    after: dict[str, int] = field(default_factory=dict)
    """For other senders, how many of their entries a start, a join or an await has put before it."""
    sent: float = field(default=0.0, compare=False)
    """When its request arrived in this run, by `clock.elapsed`. It is not stored."""
    sender_started: float = field(default=0.0, compare=False)
    """When its sender was started in this run, by the same clock. It is not stored."""
    number: int | None = field(default=None, compare=False)
    """The number of its request in this run. It is not stored."""
    history: int = field(default=0, compare=False)
    """The numbers of the requests that happened before it in this run, as a bit mask. It is not stored."""

    @property
    def may_be_concurrent(self) -> bool:
        """Whether it may have been sent beside the test's own thread."""
        return self.unordered or bool(self.sender)

    @property
    def required(self) -> bool:
        """Whether a replay must send this request again, as it must all but reads."""
        return self.request.effect is not Effect.READ


class BaselineHashes(NamedTuple):
    """Hashes of what a database held when a recording started. Each is empty if there was no such thing."""

    migrations: str = ""
    fixtures: str = ""
    """The number of the shared fixtures' writes, and their hash."""


UNCERTAIN = BaselineHashes("uncertain")
"""The baseline of entries that no one baseline is known to have given. It equals that of no run."""


@dataclass(frozen=True, slots=True)
class Contents:
    """All that one cassette holds."""

    entries: Sequence[Entry] = ()
    inputs: dict[str, list[Json]] = field(default_factory=dict)
    """The lines that `db_deterministic` stored, by owner. The owner is empty unless the cassette is named."""
    version: int = field(default=2, compare=False)
    """The format of the file from which it was read."""
    baselines: Mapping[str, Mapping[str, BaselineHashes]] = field(default_factory=dict, compare=False)
    """What the entries were recorded on, by owner and database."""
    digests: Mapping[str, str] = field(default_factory=dict, compare=False)
    """A digest of each owner's entries in the file from which it was read."""
    conftests: Sequence[str] = field(default=(), compare=False)
    """In the cassette of the conftest files, those that were imported."""

    def __bool__(self) -> bool:
        return bool(self.entries or self.inputs)

    def owners(self) -> set[str]:
        """Return the tests that have entries or inputs here. An unnamed cassette's owner is empty."""
        return {entry.owner for entry in self.entries} | set(self.inputs)

    def select(self, is_wanted: Callable[[str], bool]) -> Contents:
        """Return the entries and inputs of the owners for which `is_wanted` is true."""
        entries = [entry for entry in self.entries if is_wanted(entry.owner)]
        inputs = {owner: lines for owner, lines in self.inputs.items() if is_wanted(owner)}
        return Contents(entries, inputs, baselines=self.baselines, conftests=self.conftests)

    def with_part(
        self,
        owner: str,
        entries: Sequence[Entry],
        inputs: list[Json],
        baselines: Mapping[str, BaselineHashes],
    ) -> Contents:
        """Return a copy in which `entries`, `inputs` and `baselines` replace those of `owner`."""
        others = self.select(lambda name: name != owner)
        joined = [*others.entries, *(replace(entry, owner=owner) for entry in entries)]
        joined.sort(key=lambda entry: entry.owner)
        all_inputs = dict(others.inputs)
        if inputs:
            all_inputs[owner] = inputs
        return Contents(
            joined, dict(sorted(all_inputs.items())), baselines={**self.baselines, owner: baselines}
        )


def leaves(value: Json) -> Iterator[Json]:
    """Yield the strings, numbers and other scalars of the JSON `value`, in order."""
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value
