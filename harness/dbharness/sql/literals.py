"""Give the value of a quoted literal, in SQL or in a Redis command that is written as redis-cli takes it.

The quotes are removed and the common escapes are undone. Bytes that are not UTF-8 are held in a string as
lone surrogates.
"""

from __future__ import annotations

import re

from dbharness.sql.lexeme import to_bytes
from dbharness.sql.lexer import NOT_SQL, family_of

COMMAND_WORD = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*(?:"|\\?\Z)|\n|[^ \n]+', re.DOTALL)

_LETTERS = {"0": "\0", "a": "\a", "b": "\b", "n": "\n", "r": "\r", "t": "\t", "Z": "\x1a"}


def unquote(literal: str, dialect: str) -> str:
    """Return the value of `literal` in `dialect`. A literal that has no quotes is its own value."""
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
