"""Split a byte stream into Postgres messages, and read and write those of a client. This module does no I/O.

A message is a type byte, a length and a body. Bad bytes raise `ProtocolError` and nothing else. Memory grows
with the bytes that arrived, never with a length that they claim. Text is UTF-8 with lone surrogates for other
bytes, so any client encoding survives.
"""

from __future__ import annotations

import struct
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from dbharness.proxy.encoding import ProtocolError

Message = tuple[bytes, bytes]
"""The type byte and the body."""

LOGIN_LIMIT = 10_000
MESSAGE_LIMIT = 1 << 30

VERSION = 3 << 16
CANCEL, SSL, GSS = 80877102, 80877103, 80877104

INT16, UINT16, INT32, UINT32 = (struct.Struct(code) for code in ("!h", "!H", "!i", "!I"))
_HEAD = struct.Struct("!ci")
_NULL = INT32.pack(-1)
_SHORT = "a message is shorter than its content"


def string(text: str) -> bytes:
    """Encode `text` with a zero byte at its end."""
    return text.encode("utf-8", "surrogateescape") + b"\0"


def message(kind: bytes, body: bytes = b"") -> bytes:
    """Return the message with the type byte `kind` and this `body`."""
    return _HEAD.pack(kind, len(body) + 4) + body


def packet(code: int, body: bytes = b"") -> bytes:
    """Return a connection's first message, which has a `code` before its `body` and no type byte."""
    return struct.pack("!iI", len(body) + 8, code) + body


def sized(value: bytes | None) -> bytes:
    """Encode `value` after its length. `None` is SQL's NULL."""
    return _NULL if value is None else INT32.pack(len(value)) + value


def counted(code: str, numbers: Sequence[int]) -> bytes:
    """Encode `numbers` after their count, each in the `struct` format `code`."""
    return struct.pack(f"!H{len(numbers)}{code}", len(numbers), *numbers)


SYNC, FLUSH = message(b"S"), message(b"H")


class PostgresFramer:
    """A parser that queues whole messages in `messages`, and refuses one longer than `limit` bytes."""

    def __init__(self, limit: int = MESSAGE_LIMIT) -> None:
        self.limit = limit
        self.messages: deque[Message] = deque()
        self._rest = bytearray()
        self._needed = 0

    def feed(self, data: bytes) -> None:
        """Take the next bytes of the stream, `data`, which may end in the middle of a message."""
        if self._rest:
            self._rest += data
            if len(self._rest) < self._needed:
                return
            data = bytes(self._rest)
            self._rest.clear()
        at, size, self._needed = 0, len(data), 0
        while size - at >= 5:
            kind, length = _HEAD.unpack_from(data, at)
            if not 4 <= length <= self.limit:
                raise ProtocolError(f"a message of type {kind!r} claims a length of {length}")
            end = at + 1 + length
            if end > size:
                self._needed = 1 + length
                break
            self.messages.append((kind, data[at + 5 : end]))
            at = end
        if at < size:
            self._rest += data[at:]


class PostgresFields:
    """A reader that takes the fields of a message's `body` from left to right."""

    __slots__ = ("_at", "_body")

    def __init__(self, body: bytes) -> None:
        self._body, self._at = body, 0

    @property
    def done(self) -> bool:
        """Return whether the whole body has been read."""
        return self._at == len(self._body)

    def take(self, size: int) -> bytes:
        """Read `size` bytes."""
        start, self._at = self._at, self._at + size
        if size < 0 or self._at > len(self._body):
            raise ProtocolError(_SHORT)
        return self._body[start : self._at]

    def number(self, form: struct.Struct) -> int:
        """Read one number in the format `form`."""
        try:
            value: int = form.unpack_from(self._body, self._at)[0]
        except struct.error:
            raise ProtocolError(_SHORT) from None
        self._at += form.size
        return value

    def counted(self, form: struct.Struct) -> tuple[int, ...]:
        """Read a count, and then that many numbers in the format `form`."""
        count = self.number(UINT16)
        return struct.unpack(f"!{count}{form.format[1]}", self.take(count * form.size)) if count else ()

    def string(self) -> str:
        """Read text up to a zero byte."""
        start, end = self._at, self._body.find(0, self._at)
        if end < 0:
            raise ProtocolError("a string has no end")
        self._at = end + 1
        return self._body[start:end].decode("utf-8", "surrogateescape")

    def sized(self) -> bytes | None:
        """Read a length and that many bytes. Return `None` for NULL."""
        size = self.number(INT32)
        return None if size == -1 else self.take(size)

    def end(self) -> None:
        """Raise `ProtocolError` if bytes are left."""
        if self._at != len(self._body):
            raise ProtocolError("a message is longer than its content")


class Parse(NamedTuple):
    """The message that prepares a statement."""

    name: str
    text: str
    types: tuple[int, ...]

    @classmethod
    def read(cls, body: bytes) -> Parse:
        """Decode the message from its `body`."""
        fields = PostgresFields(body)
        parsed = cls(fields.string(), fields.string(), fields.counted(UINT32))
        fields.end()
        return parsed

    def write(self) -> bytes:
        """Encode the whole message."""
        return message(b"P", string(self.name) + string(self.text) + counted("I", self.types))


class Bind(NamedTuple):
    """The message that makes a portal from a prepared statement and values."""

    portal: str
    statement: str
    formats: tuple[int, ...]
    """One for each value."""
    values: tuple[bytes | None, ...]
    result_formats: tuple[int, ...]

    @classmethod
    def read(cls, body: bytes) -> Bind:
        """Decode the message from its `body`."""
        fields = PostgresFields(body)
        portal, statement, formats = fields.string(), fields.string(), fields.counted(INT16)
        values = tuple([fields.sized() for _ in range(fields.number(UINT16))])
        if len(formats) <= 1:
            formats = (formats or (0,)) * len(values)
        if len(formats) != len(values):
            raise ProtocolError(f"a Bind has {len(formats)} formats for {len(values)} values")
        bound = cls(portal, statement, formats, values, fields.counted(INT16))
        fields.end()
        return bound

    def write(self) -> bytes:
        """Encode the whole message."""
        names = string(self.portal) + string(self.statement)
        values = UINT16.pack(len(self.values)) + b"".join(map(sized, self.values))
        return message(b"B", names + counted("h", self.formats) + values + counted("h", self.result_formats))


def read_query(body: bytes) -> str:
    """Return the one string that `body` holds, as in a Query message."""
    fields = PostgresFields(body)
    text = fields.string()
    fields.end()
    return text


@lru_cache(maxsize=8)
def read_execute(body: bytes) -> tuple[str, int]:
    """Return the portal and the row limit in the `body` of an Execute. A limit of 0 means all rows."""
    fields = PostgresFields(body)
    portal, limit = fields.string(), fields.number(INT32)
    fields.end()
    return portal, max(limit, 0)


@lru_cache(maxsize=8)
def read_subject(body: bytes) -> tuple[bool, str]:
    """Return whether the `body` of a Describe or a Close is about a portal, and the name in it."""
    if body[:1] not in (b"P", b"S"):
        raise ProtocolError(f"{body[:1]!r} stands for neither a statement nor a portal")
    return body[:1] == b"P", read_query(body[1:])


def read_startup(body: bytes) -> dict[str, str]:
    """Return the parameters in the `body` of a startup packet."""
    fields, options = PostgresFields(body), {}
    while name := fields.string():
        options[name] = fields.string()
    fields.end()
    return options


def query(text: str) -> bytes:
    """Return the Query message for the SQL `text`."""
    return message(b"Q", string(text))


@lru_cache(maxsize=8)
def describe_portal(name: str) -> bytes:
    """Return the Describe message for the portal `name`."""
    return message(b"D", b"P" + string(name))


def close_portal(name: str) -> bytes:
    """Return the Close message for the portal `name`."""
    return message(b"C", b"P" + string(name))


@lru_cache(maxsize=8)
def execute(portal: str, limit: int = 0) -> bytes:
    """Return the Execute message for at most `limit` rows of `portal`, or for all if it is 0."""
    return message(b"E", string(portal) + INT32.pack(limit))
