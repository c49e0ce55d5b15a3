"""Define the marks that a cassette holds in place of secrets, and the spellings that a secret may have.

A mark such as `REDACTED_1Q_` has the secret's name and a letter for its spelling, here quoted for SQL. Replay
puts this run's value there, in the same spelling.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from urllib.parse import quote

from dbharness.cassette.model import SECRET_MARK
from dbharness.sql.lexeme import to_bytes

REDACTED = "REDACTED"
START = SECRET_MARK
MARK = re.compile(rf"{START}([0-9a-z]{{1,24}})([A-Z]?)_")
"""A secret's name, and the letter of its spelling."""
NUMBER = "N"
"""The letter for a secret that was a JSON number."""

_BACKSLASHED = str.maketrans({c: f"\\{e}" for c, e in zip("\0\n\r\x1a\\'\"", "0nrZ\\'\"", strict=True)})


def _as_command(secret: str) -> str:
    named = {10: "\\n", 13: "\\r", 9: "\\t", 34: '\\"', 92: "\\\\"}
    return "".join(named.get(b) or (chr(b) if 32 <= b < 127 else f"\\x{b:02x}") for b in to_bytes(secret))


SPELLINGS: dict[str, Callable[[str], str]] = {
    "": str,
    "Q": lambda secret: secret.replace("'", "''"),
    "E": lambda secret: secret.replace("'", "''").replace("\\", "\\\\"),
    "B": lambda secret: secret.translate(_BACKSLASHED),
    "J": lambda secret: json.dumps(secret)[1:-1],
    "K": lambda secret: json.dumps(secret, ensure_ascii=False)[1:-1],
    "C": _as_command,
    "U": lambda secret: quote(to_bytes(secret), safe=""),
    "H": lambda secret: to_bytes(secret).hex(),
    "X": lambda secret: to_bytes(secret).hex().upper(),
}

_BLANKS = [
    (re.compile(pattern), blank)
    for pattern, blank in (
        (r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?", "0"),
        (r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}", "00000000-0000-0000-0000-000000000000"),
        (r"\d{4}-\d\d-\d\d(?:([T ])[\d:.]+)?", "1970-01-01"),
        (r"\d{4}-\d\d-\d\d[T ][\d:.]+(?:Z|[-+][\d:]+)", "1970-01-01 00:00:00+00"),
        (r"\d\d:\d\d:[\d.]+", "00:00:00"),
        (r"\d+\.\d+\.\d+\.\d+(?:/\d+)?", "0.0.0.0"),
        (r"\\x[0-9a-f]*", "\\x" + REDACTED.encode().hex()),
        (r"[tf]", "f"),
    )
]


def mark(name: str, letter: str) -> str:
    """Return the mark for the secret called `name`, in the spelling that has `letter`."""
    return f"{START}{name}{letter}_"


def parts_of(text: str) -> tuple[str, str]:
    """Return the secret's name and the letter of its spelling, from the mark `text`."""
    name, letter = MARK.findall(text)[0]
    return name, letter


def spellings_of(secret: str) -> set[str]:
    """Return `secret` in each of its spellings."""
    return {spell(secret) for spell in SPELLINGS.values()}


def blank(secret: str) -> str:
    """Return `REDACTED` for `secret` or, if a driver may have to parse it, an empty value of its type."""
    for pattern, empty in _BLANKS:
        if match := pattern.fullmatch(secret):
            return f"{empty}{match[1]}00:00:00" if match.lastindex else empty
    return REDACTED
