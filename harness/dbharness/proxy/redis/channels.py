"""Channel names and patterns, without I/O.

A keyspace channel holds a slot's number, which differs from run to run. Here and in cassettes the number
gives way to the slot's label.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from dbharness.families.address import Target

_KEYSPACE = re.compile(rb"(__key(?:space|event)@)([^_]+)(__:)")


class Subscription(NamedTuple):
    kind: bytes
    """What starts the names of its commands and messages: `p` for a pattern, `s` for a shard channel."""
    name: bytes
    """As the client sent it."""
    target: Target | None = None
    """The slot that the name speaks of."""

    @property
    def neutral(self) -> bytes:
        return with_slot(self.name, self.target.label) if self.target else self.name

    def real(self) -> bytes:
        if self.target is None:
            return self.name
        self.target.ensure_ready()
        return with_slot(self.name, self.target.address().database)

    def takes(self, kind: bytes, channel: bytes) -> bool:
        if self.kind == b"p":
            return kind != b"s" and matches(self.neutral, channel)
        return (self.kind, self.neutral) == (kind, channel)


def slot_in(channel: bytes) -> str:
    match = _KEYSPACE.match(channel)
    return match[2].decode("latin-1") if match else ""


def with_slot(channel: bytes, slot: str) -> bytes:
    match = _KEYSPACE.match(channel)
    return match[1] + slot.encode() + channel[match.start(3) :] if match else channel


def matches(pattern: bytes, name: bytes) -> bool:
    return _compiled(pattern).fullmatch(name) is not None


@lru_cache(maxsize=256)
def _compiled(pattern: bytes) -> re.Pattern[bytes]:
    runs = [b""]
    for part in re.findall(rb"\[(?:\\.|[^\]]|)*+\]?|\\.|.", pattern, re.DOTALL):
        if part == b"*":
            runs.append(b"")
        else:
            runs[-1] += b"." if part == b"?" else _set(part) if part[:1] == b"[" else re.escape(part[-1:])
    # Each run but the last takes its first fit for good, so no pattern backtracks for long.
    middle = b"".join(b"(?>.*?%b)" % run for run in runs[1:-1])
    return re.compile(runs[0] + middle + (b".*" + runs[-1] if len(runs) > 1 else b""), re.DOTALL)


def _set(part: bytes) -> bytes:
    negated = part[1:2] == b"^"
    members: set[int] = set()
    for item in re.findall(rb"\\.|[^\]]-.|[^\]]", part[1 + negated :], re.DOTALL):
        members.update(range(min(item[::2]), max(item[::2]) + 1) if len(item) == 3 else item[-1:])
    if negated:
        members = set(range(256)) - members
    return b"[%b]" % b"".join(b"\\x%02x" % member for member in members) if members else b"(?!)"
