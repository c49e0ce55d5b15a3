"""Match Redis channel names against subscriptions. There is no I/O here.

A pattern is translated into a regular expression. A keyspace channel holds the number of a slot (one of the
server's databases), which differs from run to run. So here and in cassettes, the slot's label is used in
place of its number.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from dbharness.families.address import Target

_KEYSPACE = re.compile(rb"(__key(?:space|event)@)([^_]+)(__:)")


class Subscription(NamedTuple):
    """A client's subscription to one channel or pattern."""

    kind: bytes
    """The prefix of its commands and messages: `p` for a pattern, `s` for a shard channel, or nothing."""
    name: bytes
    """The channel or the pattern, as the client sent it."""
    target: Target | None = None
    """The slot that a keyspace channel's name refers to."""

    @property
    def stored_name(self) -> bytes:
        """The name as a cassette holds it, with the slot's label."""
        return with_slot(self.name, self.target.label) if self.target else self.name

    def server_name(self) -> bytes:
        """Return the name to subscribe to on the server, with the number of this worker's slot."""
        if self.target is None:
            return self.name
        self.target.ensure_ready()
        return with_slot(self.name, self.target.address().database)

    def accepts(self, kind: bytes, channel: bytes) -> bool:
        """Return whether a message of this `kind` on `channel` goes to this subscription."""
        if self.kind == b"p":
            return kind != b"s" and matches(self.stored_name, channel)
        return (self.kind, self.stored_name) == (kind, channel)


def slot_in(channel: bytes) -> str:
    """Return the slot in the name of a keyspace `channel`, or an empty string for any other channel."""
    match = _KEYSPACE.match(channel)
    return match[2].decode("latin-1") if match else ""


def with_slot(channel: bytes, slot: str) -> bytes:
    """Return a keyspace `channel` with `slot` as its slot. Any other channel is returned as it is."""
    match = _KEYSPACE.match(channel)
    return match[1] + slot.encode() + channel[match.start(3) :] if match else channel


def matches(pattern: bytes, name: bytes) -> bool:
    """Return whether `name` matches `pattern`, which is in the glob syntax of Redis."""
    return _compiled(pattern).fullmatch(name) is not None


@lru_cache(maxsize=256)
def _compiled(pattern: bytes) -> re.Pattern[bytes]:
    runs = [b""]
    for part in re.findall(rb"\[(?:\\.|[^\]]|)*+\]?|\\.|.", pattern, re.DOTALL):
        if part == b"*":
            runs.append(b"")
        elif part == b"?":
            runs[-1] += b"."
        elif part.startswith(b"["):
            runs[-1] += _set(part)
        else:
            runs[-1] += re.escape(part[-1:])
    # Each run but the last takes its first fit for good, so no pattern backtracks for long.
    middle = b"".join(b"(?>.*?%b)" % run for run in runs[1:-1])
    return re.compile(runs[0] + middle + (b".*" + runs[-1] if len(runs) > 1 else b""), re.DOTALL)


def _set(part: bytes) -> bytes:
    negated = part[1:2] == b"^"
    members: set[int] = set()
    body = part[2:] if negated else part[1:]
    for item in re.findall(rb"\\.|[^\]]-.|[^\]]", body, re.DOTALL):
        if len(item) == 3:  # A range, whose ends may be in either order.
            low, high = sorted((item[0], item[2]))
            members.update(range(low, high + 1))
        else:
            members.add(item[-1])
    if negated:
        members = set(range(256)) - members
    return b"[%b]" % b"".join(b"\\x%02x" % member for member in members) if members else b"(?!)"
