"""Flatten a request into a list of strings, called atoms, for the matching that looks inside values.

The atoms are the tokens of the text, then a separator, then the keys, brackets and values of the parameters.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from dbharness.cassette.model import NOT_SQL, Json, Request
from dbharness.sql import literals
from dbharness.sql.lexeme import to_bytes
from dbharness.sql.matching import tokens
from dbharness.sql.session_use import may_change_quoting

RAW = re.compile(r"[\udc80-\udcff]|\\x[0-9a-f]{2}[^0-9a-f]|_binary")
"""Found in a text that may spell out the 16 bytes of a uuid."""


def dialect_of(request: Request) -> str:
    """Return the dialect in which to read `request`.

    A session that has changed what a backslash means gets the empty dialect, whose rules assume nothing.
    """
    if request.dialect != NOT_SQL and may_change_quoting(request.context):
        return ""
    return request.dialect


def stored_dialect(request: Request) -> str:
    """Return the dialect in which to compare `request` with other stored ones, since cassettes keep none."""
    return NOT_SQL if request.track == "redis" else request.track


def atoms(request: Request, dialect: str) -> list[str]:
    """Return the atoms of `request`, whose text is read in `dialect`.

    Two requests have equal atoms only if their texts mean the same and their parameters are equal.
    """
    if dialect == NOT_SQL:
        words = [match[0] for match in literals.COMMAND_WORD.finditer(request.text)]
    else:
        words = list(tokens(request.text, dialect))
    if RAW.search(request.text):
        words = [_as_hex(word, dialect) for word in words]
    return [*words, "\0", *_flatten(request.params)]


def _as_hex(word: str, dialect: str) -> str:
    if 18 <= len(word) <= 80 and RAW.search(word):
        raw = to_bytes(literals.unquote(word, dialect))
        if len(raw) == 16:
            return f"raw'{raw.hex()}'"
    return word


def _flatten(value: Json) -> Iterator[str]:
    if isinstance(value, dict):
        yield "{"
        for key in sorted(value):
            yield f":{key}"
            yield from _flatten(value[key])
        yield "}"
    elif isinstance(value, list | tuple):
        yield "["
        for item in value:
            yield from _flatten(item)
        yield "]"
    else:
        yield f'"{value}' if isinstance(value, str) else f"={value!r}"
