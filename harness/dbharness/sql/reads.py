"""Decide whether a statement certainly changes nothing.

A read is a single statement that starts with a word such as SELECT, has no word such as INTO or UPDATE, and
calls only built-in functions that are known to change nothing. `words` lists them. Any other statement counts
as a write, and most writes are known by their first lexeme.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import islice

from dbharness.sql import words
from dbharness.sql.lexeme import Lexeme
from dbharness.sql.lexer import scan

_SHORT = 4096
"""Longer statements are not cached, so that the cache stays small."""


def is_read(text: str, dialect: str = "") -> bool:
    """Return whether `text`, which is SQL of `dialect`, certainly changes nothing."""
    if len(text) <= _SHORT:
        return _is_read_cached(text, dialect)
    return _is_read(text, dialect)


def _is_read(text: str, dialect: str) -> bool:
    stream = scan(text, dialect)
    lexemes = list(islice(stream, 1))
    first = lexemes[0].folded if lexemes else ""
    if first not in words.READS and first != "pragma":
        return False
    lexemes += stream
    if lexemes[-1].text == ";":
        lexemes.pop()
    folded = [lexeme.folded for lexeme in lexemes]
    if ";" in folded or any(_hides_code(lexeme) for lexeme in lexemes):
        return False
    if first == "pragma":
        return not words.PRAGMAS.isdisjoint(folded[1:2] if folded[2:3] != ["."] else folded[3:4])
    if not words.WRITES.isdisjoint(folded) or ("next" in folded and "for" in folded):
        return False
    return all(
        _is_pure(folded, index)
        for index, lexeme in enumerate(lexemes[:-1])
        if folded[index + 1] == "(" and lexeme.kind in ("word", "name")
    )


_is_read_cached = lru_cache(maxsize=1024)(_is_read)


def _hides_code(lexeme: Lexeme) -> bool:
    return lexeme.kind == "unsure" or (lexeme.kind == "hint" and not lexeme.text.startswith("/*+"))


def _is_pure(folded: list[str], index: int) -> bool:
    """Return whether the word before a bracket is anything but a function that could change something."""
    before = folded[index - 1] if index else ""
    if before == ".":
        return index > 1 and folded[index - 2] == "pg_catalog" and folded[index] in words.PURE
    return folded[index] in words.PURE or before in ("as", "::", "with", "recursive")
