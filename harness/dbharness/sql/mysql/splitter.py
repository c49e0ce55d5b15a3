"""Find where a MySQL statement ends: at the first delimiter that is outside quotes and comments.

The server's delimiter is the semicolon. The `mysql` client lets a script choose another, which may even stand
inside a word, as in `END$$`. So the splitter reads no tokens: it builds one pattern from the lexer's rules,
which passes over a whole statement.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache

from dbharness.sql.mysql.lexer import COMMENT, QUOTED_NAME, UNCLOSED_COMMENT, string_rule

_LAYOUT = re.compile(rf"(?:[ \t\n\r\f\v]+|{COMMENT}|)*+", re.DOTALL)


def extents(text: str, *, backslash_escapes: bool) -> Iterator[tuple[int, int]]:
    """Yield the start and the end of each part of `text` that lies between semicolons and is not empty.

    `backslash_escapes` is false under NO_BACKSLASH_ESCAPES.
    """
    position = 0
    while (start := skip_layout(text, position)) < len(text):
        end = statement_end(text, start, ";", backslash_escapes=backslash_escapes)
        if end > start:
            yield start, end
        position = end + 1


def skip_layout(text: str, position: int) -> int:
    """Return the first offset in `text`, from `position` on, that is neither layout nor in a comment."""
    return _end_of(_LAYOUT, text, position)


def statement_end(text: str, start: int, delimiter: str, *, backslash_escapes: bool) -> int:
    """Return the offset of the `delimiter` that ends the statement at `start`, or the length of `text`.

    `backslash_escapes` is false under NO_BACKSLASH_ESCAPES.
    """
    return _end_of(_statement_pattern(delimiter, backslash_escapes), text, start)


@lru_cache
def _statement_pattern(delimiter: str, backslash_escapes: bool) -> re.Pattern[str]:
    plain = rf"""[^'"`#/\-{re.escape(delimiter[0])}]++"""
    string = string_rule(backslash_escapes=backslash_escapes)
    part = f"{plain}|{COMMENT}|{QUOTED_NAME}|{string}|{UNCLOSED_COMMENT}|."
    return re.compile(f"(?:(?!{re.escape(delimiter)})(?:{part})|)*+", re.DOTALL)


def _end_of(pattern: re.Pattern[str], text: str, start: int) -> int:
    match = pattern.match(text, start)
    assert match is not None  # Both patterns match an empty text.
    return match.end()
