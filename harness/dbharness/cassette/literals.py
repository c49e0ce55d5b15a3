"""The values behind quoted literals, in SQL and in a command as redis-cli takes it."""

from __future__ import annotations

import re

from dbharness.cassette.lexer import family_of
from dbharness.cassette.model import NOT_SQL

COMMAND_WORD = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*(?:"|\\?\Z)|\n|[^ \n]+', re.DOTALL)

_LETTERS = {"0": "\0", "a": "\a", "b": "\b", "n": "\n", "r": "\r", "t": "\t", "Z": "\x1a"}


def to_bytes(text: str) -> bytes:
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogatepass")


def unquote(literal: str, dialect: str) -> str:
    """Bytes that are not UTF-8 come as lone surrogates. What is not quoted is its own value."""
    if dialect != NOT_SQL and (dollars := re.match(r"\$\w*\$", literal)):
        return literal[dollars.end() : -dollars.end()]
    opening = re.match('"' if dialect == NOT_SQL else r"""\w*['"]""", literal)
    if opening is None:
        return literal
    mark, body = opening[0][-1], literal[opening.end() : -1]
    if dialect == NOT_SQL:
        body = re.sub(r"\\x([0-9a-fA-F]{2})|\\(.)", _unescape_byte, body, flags=re.DOTALL)
        return to_bytes(body).decode("utf-8", "surrogateescape")
    if family_of(dialect) == "mysql" or opening[0] in ("E'", "e'"):
        return re.sub(rf"\\(.)|{mark}({mark})", _unescape, body, flags=re.DOTALL)
    return body.replace(mark * 2, mark)


def _unescape(match: re.Match[str]) -> str:
    return match[2] or _LETTERS.get(match[1], match[1])


def _unescape_byte(match: re.Match[str]) -> str:
    if match[1]:
        return bytes.fromhex(match[1]).decode("utf-8", "surrogateescape")
    return _LETTERS.get(match[2], match[2])
