"""SQL as tokens, for matching and for telling reads from writes.

Only layout, comments and the case of keywords are dropped. Any text has tokens: nothing here raises.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import islice

from dbharness.cassette import words
from dbharness.cassette.lexer import Lexeme, family_of, scan
from dbharness.cassette.model import Effect

_SHORT = 4096
"""Longer statements are not cached, so that the cache stays small."""

_EDGE = Lexeme("other", "", 0)


def _fold(lexeme: Lexeme) -> str:
    return lexeme.text.lower() if lexeme.kind == "word" and lexeme.text.isascii() else lexeme.text


def tokens(text: str, dialect: str = "") -> tuple[str, ...]:
    """Equal for two texts only if they are the same statement."""
    family = family_of(dialect)
    lexemes = [_EDGE, *scan(text, dialect), _EDGE]
    folded = [_fold(lexeme) for lexeme in lexemes]
    found: list[str] = []
    open_cases = 0
    for index in range(1, len(lexemes) - 1):
        before, this, after = lexemes[index - 1 : index + 2]
        previous, word, following = folded[index - 1 : index + 2]
        if this.kind != "word":
            if (
                this.kind == before.kind == "string"
                and "\n" in text[before.start + len(before.text) : this.start]
            ):
                found.append("\n")  # The standard joins two strings only across a line break.
            found.append(this.text)
            continue
        if family == "postgres":
            keyword = word in words.POSTGRES
        elif (
            previous in (".", ":")
            or following == "."
            or (previous == "as" and word not in ("select", "with"))
        ):
            keyword = False
        else:
            keyword = (
                word in words.RESERVED
                or previous in ("", ";")
                or not words.PHRASES.isdisjoint([(previous, word), (word, following)])
                or (word == "end" and open_cases > 0 and before.kind != "operator")
                or (word in ("offset", "ilike") and after.kind in ("number", "param", "string"))
                or (word == "returning" and before.kind in ("number", "param", "string"))
            )
            open_cases += (word == "case") - (keyword and word == "end")
        found.append(word if keyword else this.text)
        spaced = following == "(" and after.start > this.start + len(this.text)
        if spaced and family == "mysql" and word in words.TIGHT_IN_MYSQL:
            found.append(" ")
    return tuple(found[:-1] if found[-1:] == [";"] else found)


def effect_of(text: str, dialect: str = "") -> Effect:
    """`READ` only for a statement that surely changes nothing."""
    reads = _is_read_cached if len(text) <= _SHORT else _is_read
    return Effect.READ if reads(text, dialect) else Effect.WRITE


def _is_read(text: str, dialect: str) -> bool:
    stream = scan(text, dialect)
    lexemes = list(islice(stream, 1))
    first = _fold(lexemes[0]) if lexemes else ""
    if first not in words.READS and first != "pragma":
        return False
    lexemes += stream
    if lexemes[-1].text == ";":
        lexemes.pop()
    folded = [_fold(lexeme) for lexeme in lexemes]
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
    """Whether the word before a bracket is anything but a function that could change something."""
    before = folded[index - 1] if index else ""
    if before == ".":
        return index > 1 and folded[index - 2] == "pg_catalog" and folded[index] in words.PURE
    return folded[index] in words.PURE or before in ("as", "::", "with", "recursive")
