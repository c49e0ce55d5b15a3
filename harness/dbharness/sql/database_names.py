"""Describe the places where a statement names a database, and find those that all dialects share.

`postgres/database_names.py` and `mysql/database_names.py` return a `Mention` for each such place. Both
dialects look a database up by comparing a column of the catalogue with a value, as in `datname = $1`, and
`compared_values` finds those values.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from dbharness.sql.lexeme import Lexeme


class Use(StrEnum):
    """What a statement does with a database that it names."""

    CREATE = "create"
    """It creates the database, or renames another to this name."""
    CREATE_IF_MISSING = "create if missing"
    DROP = "drop"
    """It drops, renames or moves the database, which no session may be using."""
    COPY = "copy"
    """It takes the database as a template, which no session may be using."""
    CHANGE = "change"
    """It changes the database's settings or privileges, or ends its sessions."""
    LOOK_UP = "look up"
    """It asks the catalogue about the database itself."""
    QUALIFY = "qualify"
    """It names an object in the database."""
    UNSURE = "unsure"
    """The text cannot be rewritten, and may name a database that the statement changes."""
    UNREADABLE = "unreadable"
    """The statement changes a database whose name cannot be read."""


class Mention(NamedTuple):
    """One place where a statement names a database."""

    use: Use
    lexeme: Lexeme
    """An identifier, a string or a parameter."""
    name: str
    """The name that the lexeme spells. It is empty for a parameter."""


_SIGNS = frozenset("=<>!")
_OPERATOR_WORDS = frozenset({"not", "in", "like", "ilike", "is", "distinct", "from"})
_KEEP_NAMES = frozenset(
    {"any", "all", "some", "array", "lower", "cast", "coalesce", "binary", "_utf8", "_utf8mb4", "_binary"}
)
"""The words that may stand before a value without making another name of it."""
END = Lexeme("other", "", 0)


def at(lexemes: Sequence[Lexeme], index: int) -> Lexeme:
    """Return the lexeme at `index`, or `END` if that is outside the statement."""
    return lexemes[index] if 0 <= index < len(lexemes) else END


def statements_of(lexemes: Sequence[Lexeme]) -> list[list[Lexeme]]:
    """Split `lexemes` at each semicolon."""
    statements: list[list[Lexeme]] = [[]]
    for lexeme in lexemes:
        if lexeme.text == ";":
            statements.append([])
        else:
            statements[-1].append(lexeme)
    return [statement for statement in statements if statement]


def is_value(lexeme: Lexeme) -> bool:
    """Return whether `lexeme` is a string or a parameter."""
    return lexeme.kind in ("string", "param")


def compared_values(lexemes: Sequence[Lexeme], column: int) -> list[Lexeme]:
    """Return the strings and parameters with which the column at the index `column` is compared."""
    return [*_values_after(lexemes, column), *_value_before(lexemes, column)]


def _is_operator(lexeme: Lexeme) -> bool:
    return lexeme.folded in _OPERATOR_WORDS or (lexeme.text != "" and _SIGNS.issuperset(lexeme.text))


def _values_after(lexemes: Sequence[Lexeme], column: int) -> list[Lexeme]:
    index = column + 1
    while at(lexemes, index).folded in (")", "::", "collate", "as"):
        index += 1 if lexemes[index].text == ")" else 2
    if not _is_operator(at(lexemes, index)) or lexemes[index].folded == "from":
        return []
    while _is_operator(at(lexemes, index)):
        index += 1
    values, depth = [], 0
    for position in range(index, len(lexemes)):
        lexeme, following = lexemes[position], at(lexemes, position + 1)
        if lexeme.text in ("(", "["):
            depth += 1
        elif lexeme.text in (")", "]"):
            depth -= 1
        elif lexeme.folded in _KEEP_NAMES:
            continue
        elif lexeme.folded == "select" or (lexeme.kind == "word" and following.text == "("):
            break
        elif is_value(lexeme) and not _is_joined(lexemes, position):
            values.append(lexeme)
        if depth <= 0:
            break
    return values


def _value_before(lexemes: Sequence[Lexeme], column: int) -> list[Lexeme]:
    index = column - 1
    while at(lexemes, index).text == ".":
        index -= 2
    if not _is_operator(at(lexemes, index)):
        return []
    while _is_operator(at(lexemes, index)):
        index -= 1
    if at(lexemes, index - 1).text == "::":
        index -= 2
    return [lexemes[index]] if is_value(at(lexemes, index)) and not _is_joined(lexemes, index) else []


def _is_joined(lexemes: Sequence[Lexeme], index: int) -> bool:
    """Return whether the value at `index` is only a part of a longer string."""
    neighbours = at(lexemes, index - 1), at(lexemes, index + 1)
    return any(each.kind == "string" or each.text.startswith("|") for each in neighbours)
