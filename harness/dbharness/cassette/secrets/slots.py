"""Find the name that each value of a statement goes by: the column or field that it is for."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from dbharness.cassette.model import NOT_SQL
from dbharness.sql.lexeme import Lexeme
from dbharness.sql.lexer import scan
from dbharness.sql.literals import COMMAND_WORD, unquote

_VALUES = ("string", "number", "param")
_COMPARES = frozenset({"=", ":=", "<>", "!=", "==", "<=>", "=>", "like", "ilike", "in", "to"})
_ENDS = frozenset(
    """, ; and or where from returning order group having limit offset on when then else end union join set
    for as""".split()  # noqa: SIM905
)
_TIMED_SETTERS = ("SETEX", "PSETEX")


class Slot(NamedTuple):
    value: Lexeme
    """A literal or a placeholder."""
    names: tuple[str, ...]
    """In lower case."""
    parameter: int | str | None = None
    """The position or the name of the parameter, for a placeholder."""


def _name(lexeme: Lexeme) -> str:
    return lexeme.text.strip('"`[]@').lower()


def in_sql(text: str, dialect: str) -> list[Slot]:
    lexemes = list(scan(text, dialect))
    words = [lexeme.text.lower() for lexeme in lexemes]
    columns = _by_column_list(lexemes, words)
    slots, position = [], 0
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
            names = {*levels[-8:], columns.get(index, "")}
            if index and lexemes[index - 1].kind == "word" and lexeme.kind != "number":
                before = words[index - 1]  # PASSWORD 'x', IDENTIFIED BY 'x'
                names.add("password" if before == "by" and words[index - 2] != "order" else "")
                names.add(before if before in ("password", "secret", "token") else "")
            if words[index + 1 : index + 2] == ["="] and index + 2 < len(words):
                names.add(
                    _name(
                        lexemes[
                            index + 4
                            if words[index + 3 : index + 4] == ["."] and index + 4 < len(words)
                            else index + 2
                        ]
                    )
                )
            if (
                words[index - 1] == ","
                and index > 2
                and lexemes[index - 2].kind == "string"
                and words[index - 3] == "("
            ):
                names.add(unquote(words[index - 2], dialect).rpartition(".")[2])  # set_config('app.token', x)
            parameter: int | str | None = None
            if lexeme.kind == "param":
                tail = lexeme.text[1:]
                parameter = int(tail[:9]) - 1 if tail.isdecimal() else tail or position
                position += not tail
            slots.append(Slot(lexeme, tuple(sorted(names - {""})), parameter))
    return slots


def _subject(lexemes: list[Lexeme], words: list[str], index: int) -> str:
    """The column at the end of an expression such as `lower(u.email)::text`."""
    while index > 0 and (words[index] in (")", "not") or words[index - 1] in ("::", "collate")):
        index -= 1 if words[index] in (")", "not") else 2
    return _name(lexemes[index]) if index >= 0 and lexemes[index].kind in ("word", "name", "param") else ""


def column_list(lexemes: list[Lexeme], start: int) -> tuple[list[str], int]:
    """The names in the bracket after the table that follows `start`, and where the bracket ends."""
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
    """The column of each lexeme in the rows of an INSERT."""
    found: dict[int, str] = {}
    columns: list[str] = []
    depth = column = resume = 0
    row_depth: int | None = None
    for index, word in enumerate(words):
        if index < resume:
            continue
        if word in ("into", "insert") and (listed := column_list(lexemes, index))[0]:
            columns, resume, row_depth = listed[0], listed[1] + 1, None
        elif word in ("values", "value") and words[index + 1 : index + 2] in (["("], ["row"]):
            row_depth, column = depth + 1, 0
        elif word == "select" and row_depth is None:
            row_depth, column = depth, 0
        elif word == "(":
            depth += 1
            column = 0 if depth == row_depth else column
        elif word == ")":
            depth -= 1
        elif row_depth is not None and depth <= row_depth and word in (";", "on", "returning", "where"):
            columns = []
        elif word == "," and depth == row_depth:
            column += 1
        elif row_depth is not None and depth >= row_depth and column < len(columns):
            found[index] = columns[column]
    return found


def names_of_key(word: str) -> tuple[str, ...]:
    """A Redis key or field goes by its whole name, and by each of its parts."""
    name = unquote(word, NOT_SQL).lower()
    return (name, *name.split(":")) if len(name) <= 200 else ()


def in_command(text: str) -> Iterator[Slot]:
    """Each argument of a Redis command that follows a key or a field."""
    start = 0
    for line in text.split("\n"):
        words = [Lexeme("string", match[0], start + match.start()) for match in COMMAND_WORD.finditer(line)]
        start += len(line) + 1
        command = words[0].text.upper() if words else ""
        if command in _TIMED_SETTERS and len(words) == 4:
            yield Slot(words[3], names_of_key(words[1].text))
        elif command in ("LPUSH", "RPUSH", "SADD"):
            yield from (Slot(word, names_of_key(words[1].text)) for word in words[2:])
        elif command in ("SET", "SETNX", "GETSET", "APPEND", "PUBLISH") and len(words) > 2:
            yield Slot(words[2], names_of_key(words[1].text))
        elif command in ("HSET", "HMSET", "HSETNX", "HSETEX", "XADD", "MSET", "MSETNX", "CONFIG"):
            for index in range(len(words) - 1, 2 - command.startswith("M"), -2):
                yield Slot(words[index], names_of_key(words[index - 1].text))
        elif command == "JSON.SET" and len(words) > 3:
            yield Slot(words[3], (words[2].text.rpartition(".")[2].lower(),))
        else:
            yield from (Slot(word, ()) for word in words[2:])
