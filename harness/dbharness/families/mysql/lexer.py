"""Cut MySQL text into tokens and statements, as the `mysql` client does. No I/O, and no input is an error.

Text that is left open, such as a string, runs to the end, where the server reports it. The content of a
versioned comment (`/*!50003 ... */`) is code.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

_COMMENT = r"\#[^\n]*|--(?=\s|\Z)[^\n]*|/\*(?!M?!).*?\*/|/\*M!999999.*?\*/"
# Each possessive group ends with an empty branch: before Python 3.11.5, a failed repeat keeps what it took.
_QUOTED_NAME = r"`(?:[^`]++|``|)*+`?"
_STRING = {
    True: r"""'(?:[^'\\]++|\\.|''|)*+'?|"(?:[^"\\]++|\\.|""|)*+"?""",
    False: r"""'(?:[^']++|''|)*+'?|"(?:[^"]++|""|)*+"?""",
}
_TOKEN = re.compile(
    rf"(?P<blank>\s+|{_COMMENT}|/\*M?!\d*|\*/)|(?P<quoted>{_QUOTED_NAME})|(?P<string>{_STRING[True]})"
    r"|(?P<variable>@+[\w$.]*)|(?P<word>[\w$\x80-\U0010ffff]++)|(?P<sign>.)",
    re.DOTALL,
)
# The client takes any line that starts with two dashes between statements for a comment.
_GAP = re.compile(rf"(?:\s+|\ufeff|\x1a|--[^\n]*|{_COMMENT}|)*+", re.DOTALL)
_DELIMITER = re.compile(r"""delimiter[ \t]+(?:(['"`])(.+?)\1|(\S+))[^\n]*""", re.IGNORECASE)
# For the client, this command also ends with its line.
_USE = re.compile(rf"use[ \t]+(?:{_QUOTED_NAME}|[^\s;]+)(?=[ \t]*\n)", re.IGNORECASE)


class Token(NamedTuple):
    kind: str
    text: str
    start: int

    @property
    def keyword(self) -> str:
        return self.text.upper() if self.kind in {"word", "sign"} else ""

    @property
    def name(self) -> str | None:
        """What it names, if it can be an identifier. Under ANSI_QUOTES a double-quoted one can."""
        if self.kind == "word":
            return self.text
        mark = self.text[0]
        return self.text[1:-1].replace(mark * 2, mark) if mark in '`"' else None


class Statement(NamedTuple):
    sql: str
    line: int


def quote(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def tokens(sql: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(sql):
        if match.lastgroup != "blank":
            yield Token(str(match.lastgroup), match[0], match.start())


def statements(text: str, backslash_escapes: Callable[[], bool] = lambda: True) -> Iterator[Statement]:
    """`backslash_escapes` is asked before each statement, as the one before may have changed `sql_mode`."""
    delimiter, position, line, counted = ";", 0, 1, 0
    while (start := _end_of(_GAP, text, position)) < len(text):
        if command := _DELIMITER.match(text, start):
            delimiter, position = command[2] or command[3], command.end()
            continue
        end = _end_of(_body(delimiter, backslash_escapes()), text, start)
        position = end + len(delimiter)
        if use := _USE.match(text, start, end):
            end = position = use.end()
        line += text.count("\n", counted, start)
        counted = start
        if end > start:
            yield Statement(text[start:end].rstrip(), line)


@lru_cache
def _body(delimiter: str, escapes: bool) -> re.Pattern[str]:
    plain = rf"""[^'"`#/\-{re.escape(delimiter[0])}]++"""
    part = f"{plain}|{_COMMENT}|{_QUOTED_NAME}|{_STRING[escapes]}|/\\*(?!M?!).*|."
    return re.compile(f"(?:(?!{re.escape(delimiter)})(?:{part})|)*+", re.DOTALL)


def _end_of(pattern: re.Pattern[str], text: str, start: int) -> int:
    match = pattern.match(text, start)
    return match.end() if match else start
