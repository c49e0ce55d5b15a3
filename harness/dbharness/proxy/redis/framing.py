"""Parse and encode RESP2 and RESP3, the protocols of Redis. There is no I/O here.

A value is JSON: a string or `{"hex": ...}` for a bulk string, a number for an integer, `null`, a list for an
array, and an object with one key for each other type. A parser is fed bytes as they arrive, and its memory
grows only with those bytes. Bad bytes raise `ProtocolError`.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence

from dbharness.cassette.model import Json
from dbharness.proxy.encoding import ProtocolError, restored, stored, to_bytes, to_text

MAX_LINE = 1 << 16
MAX_BULK = 1 << 29
MAX_DEPTH = 100
OK: Json = {"status": "OK"}
MORE: Json = object()
"""What a parser returns until it has been fed a whole value."""

_NUMBER = re.compile(rb"-?\d{1,20}")
_LINES = {b"+": "status", b"-": "error", b",": "double", b"(": "big"}
_BULKS = {b"$": "", b"=": "verbatim", b"!": "long error"}
_GROUPS = {b"*": "", b"~": "set", b">": "push", b"%": "map"}
_PREFIXES = {name: prefix for table in (_LINES, _BULKS, _GROUPS) for prefix, name in table.items() if name}


def error(text: str) -> Json:
    """Return the value for an error with this `text`."""
    return {"error": text}


def is_a(value: Json, kind: str) -> bool:
    """Return whether `value` has the type `kind`, such as "error" or "push"."""
    return isinstance(value, dict) and kind in value


def _number(text: bytes, low: int = -(1 << 64), high: int = 1 << 64) -> int:
    if not _NUMBER.fullmatch(text) or not low <= (number := int(text)) <= high:
        raise ProtocolError(f"{text[:24]!r} is not a valid number or length")
    return number


class _RespParser:
    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        """Take in `data` that has arrived."""
        self._buffer += data

    def _line(self, limit: int) -> tuple[bytes, int] | None:
        """Return the first line and where it ends, or `None` if it is not complete."""
        end = self._buffer.find(b"\n", 0, limit)
        if end < 0 and len(self._buffer) >= limit:
            raise ProtocolError("a line is too long")
        return None if end < 0 else (bytes(self._buffer[:end]).removesuffix(b"\r"), end + 1)

    def _bulk(self, start: int, size: int) -> bytes | None:
        end = start + size
        if len(self._buffer) < end + 2:
            return None
        if self._buffer[end : end + 2] != b"\r\n":
            raise ProtocolError("a string is longer than its length says")
        data = bytes(self._buffer[start:end])
        del self._buffer[: end + 2]
        return data


class CommandParser(_RespParser):
    """Parses what a client sends: arrays of bulk strings, or inline commands."""

    def __init__(self) -> None:
        super().__init__()
        self._words: list[bytes] = []
        self._missing = 0

    def next(self) -> list[bytes] | None:
        """Return the words of the next command, or `None` if more data is needed."""
        while found := self._line(MAX_LINE):
            line, end = found
            if self._missing:
                if line[:1] != b"$":
                    raise ProtocolError(f"expected '$', got {line[:1]!r}")
                if (word := self._bulk(end, _number(line[1:], 0, MAX_BULK))) is None:
                    return None
                self._words.append(word)
                self._missing -= 1
            else:
                del self._buffer[:end]
                if line[:1] == b"*":
                    self._missing = max(0, _number(line[1:], high=1 << 31))
                else:
                    self._words = _inline(line)
            if self._words and not self._missing:
                words, self._words = self._words, []
                return words
        return None


def _inline(line: bytes) -> list[bytes]:
    try:
        return [to_bytes(word) for word in shlex.split(to_text(line))]
    except ValueError:
        raise ProtocolError("unbalanced quotes in request") from None


class ReplyParser(_RespParser):
    """Parses what a server sends, without recursion."""

    def __init__(self) -> None:
        super().__init__()
        self._open: list[tuple[str, int, list[Json]]] = []

    def next(self) -> Json:
        """Return the next whole value, or `MORE` if more data is needed."""
        while found := self._line(MAX_BULK):
            line, end = found
            prefix, rest = line[:1], line[1:]
            if prefix in _BULKS and line != b"$-1":
                if (data := self._bulk(end, _number(rest, 0, MAX_BULK))) is None:
                    return MORE
                value = stored(data) if prefix == b"$" else {_BULKS[prefix]: stored(data)}
            else:
                del self._buffer[:end]
                value = self._start(prefix, rest)
            while value is not MORE and self._open:
                kind, size, items = self._open[-1]
                items.append(value)
                value = MORE
                if len(items) == size:
                    self._open.pop()
                    value = _group(kind, items)
            if value is not MORE:
                return value
        return MORE

    def _start(self, prefix: bytes, rest: bytes) -> Json:
        if prefix in _LINES:
            return {_LINES[prefix]: to_text(rest)}
        if prefix == b":":
            return _number(rest)
        if prefix in (b"_", b"$"):
            return None
        if prefix == b"#":
            return rest == b"t"
        if prefix not in _GROUPS:
            raise ProtocolError(f"{prefix!r} starts no known type")
        size = _number(rest, -1) * (2 if prefix == b"%" else 1)
        if size <= 0:
            return {"null": "array"} if size else _group(_GROUPS[prefix], [])
        if len(self._open) == MAX_DEPTH:
            raise ProtocolError("a reply is nested too deeply")
        self._open.append((_GROUPS[prefix], size, []))
        return MORE


def _group(kind: str, items: list[Json]) -> Json:
    if kind == "map":
        return {kind: [items[index : index + 2] for index in range(0, len(items), 2)]}
    return {kind: items} if kind else items


def _bulk(prefix: bytes, data: bytes) -> bytes:
    return b"%b%d\r\n%b\r\n" % (prefix, len(data), data)


def pack(words: Sequence[bytes]) -> bytes:
    """Encode the command in `words` for a server."""
    return b"*%d\r\n%b" % (len(words), b"".join([_bulk(b"$", word) for word in words]))


def encode(value: Json, protocol: int) -> bytes:
    """Encode `value` for a client that speaks version `protocol`, which is 2 or 3."""
    if isinstance(value, str) or is_a(value, "hex"):
        return _bulk(b"$", restored(value))
    if value is None:
        return b"_\r\n" if protocol == 3 else b"$-1\r\n"
    if isinstance(value, bool):
        return b"#t\r\n" if value else b"#f\r\n"
    if isinstance(value, int):
        return b":%d\r\n" % value
    if isinstance(value, list):
        return b"*%d\r\n%b" % (len(value), b"".join([encode(item, protocol) for item in value]))
    ((kind, content),) = value.items()
    if kind == "null":
        return b"_\r\n" if protocol == 3 else b"*-1\r\n"
    prefix = _PREFIXES[kind]
    if prefix in _LINES:
        return prefix + to_bytes(content).replace(b"\r", b" ").replace(b"\n", b" ") + b"\r\n"
    if prefix in _BULKS:
        return _bulk(prefix, restored(content))
    items = [item for pair in content for item in pair] if kind == "map" else content
    if protocol == 2:
        return encode(items, protocol)
    return b"%b%d\r\n%b" % (prefix, len(content), b"".join([encode(item, protocol) for item in items]))
