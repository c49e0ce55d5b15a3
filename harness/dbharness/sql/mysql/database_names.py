"""Find the places where a MySQL statement creates, changes, drops or looks up a database.

A name is an identifier after the word DATABASE or SCHEMA, the pattern of SHOW DATABASES, or a value that is
compared with a column of the catalogue. `qualifiers.py` deals with the names that qualify a table. A quick
test rules out most texts, and the rest are lexed.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from dbharness.sql.database_names import Mention, Use, at, compared_values, statements_of
from dbharness.sql.lexeme import Lexeme, LexemeKind
from dbharness.sql.mysql.lexer import Token, tokens

_KINDS: dict[str, LexemeKind] = {"word": "word", "quoted": "name", "string": "string"}
_COMMAND = re.compile(r"(create|alter|drop) (?:or replace )?(?:database|schema) (if (?:not )?exists )?")
_ALTER_OPTIONS = frozenset({"default", "character", "charset", "collate", "comment", "encryption", "read"})
"""The words that follow ALTER DATABASE if it means the current database."""
_OBJECT_COLUMN = re.compile(
    r"(?:referenced_table|table|constraint|routine|trigger|event|event_object|index|specific)_schema"
)


def mentions(text: str) -> list[Mention]:
    """Return the places where `text`, which holds any number of statements, names a database."""
    lower = text.lower()
    if "database" not in lower and "schema" not in lower and "processlist" not in lower:
        return []
    found: list[Mention] = []
    for statement in statements_of([_lexeme(token) for token in tokens(text)]):
        found += _in_command(statement)
        found += _in_look_ups(statement)
    return found


def _lexeme(token: Token) -> Lexeme:
    return Lexeme("param" if token.text == "?" else _KINDS.get(token.kind, "other"), token.text, token.start)


def _spelled(lexeme: Lexeme) -> str:
    if lexeme.kind not in ("name", "string"):
        return lexeme.text if lexeme.kind == "word" else ""
    mark = lexeme.text[0]
    text = lexeme.text[1:-1].replace(mark * 2, mark)
    return re.sub(r"\\+_", "_", text) if lexeme.kind == "string" else text  # LIKE escapes underscores.


def _in_command(statement: list[Lexeme]) -> Iterator[Mention]:
    command = _COMMAND.match(" ".join(lexeme.folded for lexeme in statement[:8]) + " ")
    if command is None:
        return
    lexeme = at(statement, len(command[0].split()))
    if lexeme.text.startswith('"'):  # It is an identifier under ANSI_QUOTES.
        lexeme = lexeme._replace(kind="name")
    if lexeme.kind not in ("word", "name"):
        return
    if command[1] == "drop":
        yield Mention(Use.DROP, lexeme, _spelled(lexeme))
    elif command[1] == "create":
        may_exist = command[2] or "replace" in command[0]
        yield Mention(Use.CREATE_IF_MISSING if may_exist else Use.CREATE, lexeme, _spelled(lexeme))
    elif lexeme.folded not in _ALTER_OPTIONS:
        yield Mention(Use.CHANGE, lexeme, _spelled(lexeme))


def _in_look_ups(statement: list[Lexeme]) -> Iterator[Mention]:
    words = [_spelled(each).lower() if each.kind != "string" else "" for each in statement]
    lists_databases = words[:2] in (["show", "databases"], ["show", "schemas"])
    for index, word in enumerate(words):
        if (
            (lists_databases and word in ("databases", "schemas", "database"))
            or (word == "schema_name" and "schemata" in words)
            or (word == "db" and "processlist" in words)
        ):
            use = Use.LOOK_UP
        elif _OBJECT_COLUMN.fullmatch(word):
            use = Use.QUALIFY
        else:
            continue
        for value in compared_values(statement, index):
            yield Mention(use, value, _spelled(value))
