"""Split the text of a `.sql` file, which is written for psql.

The splitter finds each SQL statement. This module adds what only psql understands: a command that starts with
a backslash and ends with its line, and the rows that follow `COPY ... FROM stdin` up to a line with `\\.`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from dbharness.sql.lexeme import Lexeme
from dbharness.sql.postgres.lexer import scan
from dbharness.sql.postgres.splitter import next_statement, skip_layout

_END_OF_DATA = re.compile(r"^\\\.[ \t]*$", re.MULTILINE)
_BYTE_ORDER_MARK = "\ufeff"
_HEAD = 24


@dataclass(frozen=True)
class HeadToken:
    """One of the first lexemes of a statement."""

    text: str
    start: int
    """The offset in its statement."""


@dataclass(frozen=True)
class PsqlStatement:
    """A statement or a psql command, and the line of the file on which it starts."""

    text: str
    """SQL without its semicolon, or a psql command with its backslash."""
    line: int
    head: tuple[HeadToken, ...] = ()
    """The first tokens, without comments: enough to tell what kind of statement it is."""
    data: str | None = None
    """The rows that follow `COPY ... FROM stdin`."""

    @property
    def words(self) -> str:
        """The first tokens in lower case, with one space between them."""
        return " ".join(token.text.lower() for token in self.head)


def split(text: str, backslash_escapes: Callable[[], bool] = lambda: False) -> Iterator[PsqlStatement]:
    """Yield the statements and psql commands of `text` in order.

    `backslash_escapes` returns whether `standard_conforming_strings` is off. It is called before each
    statement, because the statement before may have changed that setting.
    """
    position = counted = 0
    line = 1
    while (start := skip_layout(text, position)) < len(text):
        line += text.count("\n", counted, start)
        counted = start
        if text[start] in (";", _BYTE_ORDER_MARK):  # Files that were joined may each have such a mark.
            position = start + 1
        elif text[start] == "\\":
            position = _next_line(text, start)
            yield PsqlStatement(text[start:position].rstrip(), line)
        else:
            statement, position = _statement(text, start, line, backslash_escapes())
            yield statement


def _statement(text: str, start: int, line: int, escapes: bool) -> tuple[PsqlStatement, int]:
    """Return the statement at `start`, and the offset after it and its rows."""
    end = next_statement(text, start, backslash_escapes=escapes).end
    sql = text[start:end]
    head = tuple(HeadToken(lexeme.text, lexeme.start) for lexeme in islice(_lexemes(sql, escapes), _HEAD))
    if head[0].text.lower() != "copy" or not _reads_stdin(sql, escapes):
        return PsqlStatement(sql, line, head), end + 1
    first_row = _next_line(text, end)
    if stop := _END_OF_DATA.search(text, first_row):
        return PsqlStatement(sql, line, head, text[first_row : stop.start()]), stop.end()
    return PsqlStatement(sql, line, head, text[first_row:]), len(text)


def _lexemes(sql: str, escapes: bool) -> Iterator[Lexeme]:
    for lexeme in scan(sql, backslash_escapes=escapes):
        if lexeme.kind != "hint" and lexeme.text != "\v":
            yield lexeme


def _reads_stdin(copy: str, escapes: bool) -> bool:
    """Return whether a COPY statement has FROM stdin outside its brackets."""
    depth, previous = 0, ""
    for lexeme in _lexemes(copy, escapes):
        if lexeme.text == "(":
            depth += 1
        elif lexeme.text == ")":
            depth -= 1
        elif depth == 0 and (previous, lexeme.folded) == ("from", "stdin"):
            return True
        previous = lexeme.folded
    return False


def _next_line(text: str, position: int) -> int:
    line_feed = text.find("\n", position)
    return line_feed + 1 if line_feed >= 0 else len(text)
