"""Find the names that each value of a statement goes by: the columns or settings that it is for.

A literal or a placeholder gets its names from the column list of an INSERT, from a comparison or an
assignment, from a keyword such as PASSWORD, or from the first argument of a call such as `set_config`. The
statement is not parsed, so a value may get several names or none. Secrets are found by these names, and a
miss's message shows them.
"""

from __future__ import annotations

from typing import NamedTuple

from dbharness.sql.lexeme import Lexeme
from dbharness.sql.lexer import scan
from dbharness.sql.literals import unquote

_VALUES = ("string", "number", "param")
_COMPARES = frozenset({"=", ":=", "<>", "!=", "==", "<=>", "=>", "like", "ilike", "in", "to"})
_ENDS = frozenset(
    """, ; and or where from returning order group having limit offset on when then else end union join set
    for as""".split()  # noqa: SIM905
)


class NamedValue(NamedTuple):
    """One value of a statement, with the names that it goes by."""

    value: Lexeme
    """A literal or a placeholder."""
    names: tuple[str, ...]
    """The names, in lower case."""
    parameter: int | str | None = None
    """For a placeholder, the position or the name of its parameter."""


def in_sql(text: str, dialect: str) -> list[NamedValue]:
    """Return each literal and placeholder of `text`, which is SQL of `dialect`, in order."""
    lexemes = list(scan(text, dialect))
    words = [lexeme.text.lower() for lexeme in lexemes]
    columns = _by_column_list(lexemes, words)
    found = []
    bare_placeholders = 0
    levels = [""]  # For each open bracket, the name that is being compared or assigned to.
    for index, (lexeme, word) in enumerate(zip(lexemes, words, strict=True)):
        if word == "(":
            levels.append("")
        elif word == ")":
            levels = levels[:-1] or [""]
        elif word in _ENDS:
            levels[-1] = ""
        elif word in _COMPARES and index:
            levels[-1] = _subject(lexemes, words, index - 1)
        elif lexeme.kind in _VALUES:
            names = {
                *levels[-8:],
                columns.get(index, ""),
                _keyword_before(lexemes, words, index),
                _column_after(lexemes, words, index),
                _setting_before(lexemes, words, index, dialect),
            }
            parameter = _parameter(lexeme, bare_placeholders)
            if lexeme.kind == "param" and len(lexeme.text) == 1:
                bare_placeholders += 1
            found.append(NamedValue(lexeme, tuple(sorted(names - {""})), parameter))
    return found


def may_name_password(lower_text: str) -> bool:
    """Return whether `lower_text` may give a password without that word, as IDENTIFIED BY does."""
    return "identified" in lower_text


def is_copy(text: str) -> bool:
    """Return whether the statement `text` starts with COPY."""
    return text.lstrip()[:4].lower() == "copy"


def copy_layout(text: str, dialect: str) -> tuple[list[str], bool]:
    """Return the columns that the COPY statement `text` of `dialect` lists, and whether its data is CSV."""
    lexemes = list(scan(text, dialect))
    columns, _ = _column_list(lexemes, 0)
    return columns, any("csv" in lexeme.text.lower() for lexeme in lexemes[2:])


def _name(lexeme: Lexeme) -> str:
    return lexeme.text.strip('"`[]@').lower()


def _parameter(lexeme: Lexeme, bare_placeholders: int) -> int | str | None:
    """Return the position or name of a placeholder's parameter, given how many `?` come before it."""
    if lexeme.kind != "param":
        return None
    tail = lexeme.text[1:]
    if tail.isdecimal():
        return int(tail[:9]) - 1
    return tail or bare_placeholders


def _keyword_before(lexemes: list[Lexeme], words: list[str], index: int) -> str:
    """Return the name of the value at `index` in `PASSWORD 'x'` or `IDENTIFIED BY 'x'`."""
    if index == 0 or lexemes[index - 1].kind != "word" or lexemes[index].kind == "number":
        return ""
    before = words[index - 1]
    if before == "by" and words[index - 2] != "order":
        return "password"
    if before in ("password", "secret", "token"):
        return before
    return ""


def _column_after(lexemes: list[Lexeme], words: list[str], index: int) -> str:
    """Return the name of the value at `index` in `'x' = token` or `'x' = users.token`."""
    if index + 2 >= len(words) or words[index + 1] != "=":
        return ""
    if index + 4 < len(words) and words[index + 3] == ".":
        return _name(lexemes[index + 4])
    return _name(lexemes[index + 2])


def _setting_before(lexemes: list[Lexeme], words: list[str], index: int, dialect: str) -> str:
    """Return the name of the value at `index` in `set_config('app.token', 'x')`."""
    if (
        index > 2
        and words[index - 3] == "("
        and lexemes[index - 2].kind == "string"
        and words[index - 1] == ","
    ):
        return unquote(words[index - 2], dialect).rpartition(".")[2]
    return ""


def _subject(lexemes: list[Lexeme], words: list[str], index: int) -> str:
    """Return the column of an expression that ends at `index`, such as `lower(u.email)::text`."""
    while index > 0:
        if words[index] in (")", "not"):
            index -= 1
        elif words[index - 1] in ("::", "collate"):
            index -= 2
        else:
            break
    if index >= 0 and lexemes[index].kind in ("word", "name", "param"):
        return _name(lexemes[index])
    return ""


def _column_list(lexemes: list[Lexeme], start: int) -> tuple[list[str], int]:
    """Return the names in the bracket after the table that follows `start`, and where the bracket ends."""
    for index in range(start + 2, min(start + 9, len(lexemes))):
        if lexemes[index].text.lower() in ("values", "value", "select", "set", "from", "to"):
            break
        if lexemes[index].text == "(":
            end = index + 1
            while end < len(lexemes) and (lexemes[end].kind in ("word", "name") or lexemes[end].text == ","):
                end += 1
            return [_name(lexeme) for lexeme in lexemes[index + 1 : end] if lexeme.text != ","], end
    return [], start


def _by_column_list(lexemes: list[Lexeme], words: list[str]) -> dict[int, str]:
    """Return the column of each lexeme in the rows of an INSERT."""
    found: dict[int, str] = {}
    columns: list[str] = []
    depth = column = resume = 0
    row_depth: int | None = None
    for index, word in enumerate(words):
        if index < resume:
            continue
        if word in ("into", "insert") and (listed := _column_list(lexemes, index))[0]:
            columns, resume, row_depth = listed[0], listed[1] + 1, None
        elif word in ("values", "value") and words[index + 1 : index + 2] in (["("], ["row"]):
            row_depth, column = depth + 1, 0
        elif word == "select" and row_depth is None:
            row_depth, column = depth, 0
        elif word == "(":
            depth += 1
            if depth == row_depth:
                column = 0
        elif word == ")":
            depth -= 1
        elif row_depth is not None and depth <= row_depth and word in (";", "on", "returning", "where"):
            columns = []
        elif word == "," and depth == row_depth:
            column += 1
        elif row_depth is not None and depth >= row_depth and column < len(columns):
            found[index] = columns[column]
    return found
