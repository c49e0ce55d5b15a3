"""Reduce a statement to the tokens by which a replay compares it with a recorded one.

Only layout, comments, a last semicolon and the case of keywords are dropped. The case of a name may matter,
so a word is put in lower case only where it is certainly a keyword.
"""

from __future__ import annotations

from dbharness.sql import words
from dbharness.sql.lexeme import Lexeme
from dbharness.sql.lexer import family_of, scan

_EDGE = Lexeme("other", "", 0)
_VALUES = ("number", "param", "string")


def tokens(text: str, dialect: str = "") -> tuple[str, ...]:
    """Return the tokens of `text`, which is SQL of `dialect`. Equal tokens mean the same statement."""
    family = family_of(dialect)
    lexemes = [_EDGE, *scan(text, dialect), _EDGE]
    folded = [lexeme.folded for lexeme in lexemes]
    found: list[str] = []
    open_cases = 0
    for index in range(1, len(lexemes) - 1):
        before, this, after = lexemes[index - 1 : index + 2]
        previous, word, following = folded[index - 1 : index + 2]
        if this.kind != "word":
            if this.kind == before.kind == "string" and "\n" in text[before.end : this.start]:
                found.append("\n")  # The standard joins two strings only across a line break.
            found.append(this.text)
            continue
        if family == "postgres":
            keyword = word in words.POSTGRES
        elif _is_name(previous, word, following):
            keyword = False
        elif word == "end" and open_cases > 0 and before.kind != "operator":
            keyword = True
            open_cases -= 1
        else:
            keyword = _is_keyword(previous, word, following) or _is_keyword_beside_value(before, word, after)
            if word == "case":
                open_cases += 1
            elif word == "end" and keyword:
                open_cases -= 1
        found.append(word if keyword else this.text)
        if family == "mysql" and _is_spaced_call(this, after):
            found.append(" ")
    if found[-1:] == [";"]:
        found.pop()
    return tuple(found)


def _is_name(previous: str, word: str, following: str) -> bool:
    """Return whether the word stands where even a reserved word is a name."""
    return previous in (".", ":") or following == "." or (previous == "as" and word not in ("select", "with"))


def _is_keyword(previous: str, word: str, following: str) -> bool:
    return (
        word in words.RESERVED
        or previous in ("", ";")
        or not words.PHRASES.isdisjoint([(previous, word), (word, following)])
    )


def _is_keyword_beside_value(before: Lexeme, word: str, after: Lexeme) -> bool:
    if word in ("offset", "ilike"):
        return after.kind in _VALUES
    return word == "returning" and before.kind in _VALUES


def _is_spaced_call(word: Lexeme, after: Lexeme) -> bool:
    """Return whether a space before a bracket keeps MySQL from taking the word for its own function."""
    return after.text == "(" and after.start > word.end and word.folded in words.TIGHT_IN_MYSQL
