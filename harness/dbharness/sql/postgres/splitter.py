"""Find where Postgres ends each statement of a text.

A semicolon ends a statement, unless it is in one of two places. One is between brackets, where CREATE RULE
lists its actions. The other is the `BEGIN ATOMIC ... END` body of a function or a procedure.

In such a body every statement has its semicolon, so the body's END is the one that stands where a statement
would start. Any other END closes a CASE or is a column's label.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from dbharness.sql.lexeme import Lexeme
from dbharness.sql.postgres.lexer import scan

_MAY_CREATE_ROUTINE = re.compile(r"create\s*(?:or|function|procedure|--|/\*)", re.IGNORECASE)
_CREATES_ROUTINE = re.compile(r"create (?:or replace )?(?:function|procedure)\b")


class Extent(NamedTuple):
    """Where a statement lies in a text."""

    start: int
    """The offset of its first lexeme. It equals `end` if the statement is empty."""
    end: int
    """The offset of its semicolon, or the length of the text."""
    comments: list[Lexeme]
    """The comments between the two offsets."""


def split(text: str, *, backslash_escapes: bool = False) -> list[str]:
    """Return the statements of `text`, without their semicolons, and with a space for each comment.

    `backslash_escapes` says that `standard_conforming_strings` is off.
    """
    if ";" not in text and "--" not in text and "/*" not in text:
        return [text.strip()] if text.strip() else []
    statements = []
    position = 0
    while position < len(text):
        extent = next_statement(text, position, backslash_escapes=backslash_escapes)
        if statement := _without_comments(text, extent).strip():
            statements.append(statement)
        position = extent.end + 1
    return statements


def next_statement(text: str, position: int, *, backslash_escapes: bool = False) -> Extent:
    """Return the extent of the statement that follows the offset `position` in `text`.

    `backslash_escapes` says that `standard_conforming_strings` is off.
    """
    start = skip_layout(text, position)
    # Only a routine has to be read word by word.
    routine = _Routine() if _MAY_CREATE_ROUTINE.match(text, start) else None
    comments = []
    depth = 0
    for lexeme in scan(text, start, backslash_escapes=backslash_escapes, comments=True, coarse=not routine):
        if lexeme.kind == "comment":
            comments.append(lexeme)
        elif lexeme.text == "(":
            depth += 1
        elif lexeme.text == ")":
            depth = max(0, depth - 1)
        elif depth == 0:
            if routine and lexeme.text != "\v":
                routine.read(lexeme.folded)
            if lexeme.text == ";" and not (routine and routine.in_body):
                return Extent(start, lexeme.start, comments)
    return Extent(start, len(text), comments)


def skip_layout(text: str, position: int) -> int:
    """Return the first offset in `text`, from `position` on, that is neither layout nor in a comment."""
    if text[position : position + 1].isalpha():
        return position
    for lexeme in scan(text, position, comments=True):
        # A vertical tab is layout only since Postgres 16, so the lexer keeps it.
        if lexeme.kind != "comment" and lexeme.text != "\v":
            return lexeme.start
    return len(text)


class _Routine:
    """Follows a CREATE statement, to tell whether it has reached the inside of a BEGIN ATOMIC body."""

    def __init__(self) -> None:
        self.in_body = False
        self._first_words: list[str] = []
        self._previous = ""

    def read(self, word: str) -> None:
        """Take `word`, the folded text of the next lexeme that is outside brackets."""
        if len(self._first_words) < 4:
            self._first_words.append(word)
        if self.in_body:
            if word == "end" and self._previous == ";":
                self.in_body = False
        elif (self._previous, word) == ("begin", "atomic"):
            self.in_body = _CREATES_ROUTINE.match(" ".join(self._first_words)) is not None
            word = ";"  # A statement may start here, as it may after a semicolon.
        self._previous = word


def _without_comments(text: str, extent: Extent) -> str:
    pieces, position = [], extent.start
    for comment in extent.comments:
        pieces.append(text[position : comment.start])
        position = comment.end
    pieces.append(text[position : extent.end])
    return " ".join(pieces)
