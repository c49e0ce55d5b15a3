"""Find the places where a Postgres statement names a database.

A name is an identifier after the word DATABASE, TEMPLATE or RENAME TO, the first of a table's three names, or
a value that is compared with a column of the catalogue. A quick test rules out most texts, and the rest are
lexed. Code inside a string, as in a DO block, cannot be rewritten, so it is reported as `UNSURE`.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator

from dbharness.sql.database_names import Mention, Use, at, compared_values, is_value, statements_of
from dbharness.sql.lexeme import Lexeme
from dbharness.sql.postgres.lexer import scan
from dbharness.sql.postgres.statements import identifier

_THREE_NAMES = re.compile(r'\.[\w"]+\.')
_BEFORE_TABLE = ("from", "join", "into", "update", "table", "truncate", "exists", "only")
_QUALIFIED_TABLE = re.compile(rf'(?:{"|".join(_BEFORE_TABLE)})\s+[^\s.]+\.[^\s.]+\.|\."?public"?\.')
_CODE_ABOUT_DATABASES = re.compile(
    r"\b(?:create|alter|drop|on|in)\s+database\b|\bpg_(?:terminate|cancel)_backend\b", re.IGNORECASE
)
_END_SESSIONS = frozenset({"pg_terminate_backend", "pg_cancel_backend"})
_OTHER_COLUMNS = frozenset({"usename", "rolname", "application_name"})
"""Columns whose values are no databases, although a role often has its database's name."""
_LONGEST_CACHED = 4096


def may_name_database(text: str) -> bool:
    """Return false for nearly every `text` that names no database. This is quick."""
    lower = text.lower()
    if "database" in lower or "datname" in lower or "information_schema" in lower:
        return True
    return _THREE_NAMES.search(lower) is not None and _QUALIFIED_TABLE.search(lower) is not None


def mentions(text: str) -> tuple[Mention, ...]:
    """Return the places where `text`, which holds any number of statements, names a database."""
    if not may_name_database(text):
        return ()
    return _cached(text) if len(text) < _LONGEST_CACHED else _mentions(text)


def _mentions(text: str) -> tuple[Mention, ...]:
    found = _find(text, backslash_escapes=False)
    if "\\" in text:
        # With `standard_conforming_strings` off, strings end elsewhere, and other statements may appear.
        hidden = set(_find(text, backslash_escapes=True)) - set(found)
        found += [each._replace(use=Use.UNSURE) for each in hidden if each.lexeme.kind != "string"]
    return tuple(found)


_cached = functools.lru_cache(maxsize=256)(_mentions)


def _find(text: str, *, backslash_escapes: bool) -> list[Mention]:
    lexemes = [each for each in scan(text, backslash_escapes=backslash_escapes) if each.kind != "hint"]
    found: list[Mention] = []
    for statement in statements_of(lexemes):
        found += _in_command(statement)
        found += _in_look_ups(statement)
        found += _in_qualified_names(statement)
        found += _in_code(statement)
    return found


def _spelled(lexeme: Lexeme) -> str | None:
    """Return the text that an identifier or a string stands for, or `None` if it has escapes."""
    text = lexeme.text
    if lexeme.kind == "word" or (lexeme.kind == "name" and text.startswith('"')):
        return identifier(text)
    if lexeme.kind != "string":
        return None
    if text.startswith("$"):
        tag = text.index("$", 1) + 1
        return text[tag:-tag]
    text = re.sub(r"\\+_", "_", text.lstrip("Ee"))  # A pattern for LIKE escapes its underscores.
    return text[1:-1].replace("''", "'") if text.startswith("'") and "\\" not in text else None


def _named(statement: list[Lexeme], index: int, use: Use) -> Iterator[Mention]:
    lexeme = at(statement, index)
    if lexeme.kind in ("word", "name", "string"):
        name = _spelled(lexeme)
        if name is None or at(statement, index + 1).kind == "string":
            yield Mention(Use.UNREADABLE, lexeme, lexeme.text)
        else:
            yield Mention(use, lexeme, name)


def _in_command(statement: list[Lexeme]) -> Iterator[Mention]:
    words = [lexeme.folded for lexeme in statement]
    if words[:2] == ["create", "database"]:
        yield from _named(statement, 2, Use.CREATE)
        for index in range(3, len(words)):
            if words[index] in ("template", '"template"') and words[index - 1] not in ("=", "owner"):
                yield from _named(statement, index + 1 + (at(statement, index + 1).text == "="), Use.COPY)
                break
    elif words[:2] == ["drop", "database"]:
        yield from _named(statement, 4 if words[2:4] == ["if", "exists"] else 2, Use.DROP)
    elif words[:2] == ["alter", "database"]:
        moves = words[3:5] in (["rename", "to"], ["set", "tablespace"])
        yield from _named(statement, 2, Use.DROP if moves else Use.CHANGE)
        if words[3:5] == ["rename", "to"]:
            yield from _named(statement, 5, Use.CREATE)
    elif words[0] in ("grant", "revoke", "comment", "security", "reindex") or words[:2] in (
        ["alter", "role"],
        ["alter", "user"],
    ):
        yield from _after_database_word(statement, words)


def _after_database_word(statement: list[Lexeme], words: list[str]) -> Iterator[Mention]:
    """Find the names in `GRANT ... ON DATABASE a, b`, `ALTER ROLE ... IN DATABASE a` and the like."""
    for index in range(1, len(words) - 1):
        if words[index] == "database" and words[index - 1] in ("on", "in", "reindex", ")"):
            first = index + 1 + (words[index + 1] == "concurrently")
            if at(statement, first).folded in ("to", "from"):  # It is a table called `database`.
                return
            for position in range(first, len(words), 2):
                yield from _named(statement, position, Use.CHANGE)
                if at(statement, position + 1).text != ",":
                    return


def _column_use(column: str, names: set[str]) -> Use | None:
    """Return what a comparison with `column` does, in a statement that has the identifiers `names`."""
    if column == "datname" and any(name.startswith(("pg_database", "pg_stat_")) for name in names):
        return Use.LOOK_UP
    if column == "database" and not names.isdisjoint({"pg_prepared_xacts", "pg_replication_slots"}):
        return Use.LOOK_UP
    if "information_schema" in names and (column == "catalog_name" or column.endswith("_catalog")):
        return Use.QUALIFY
    return None


def _in_look_ups(statement: list[Lexeme]) -> Iterator[Mention]:
    words = [identifier(each.text) if each.kind in ("word", "name") else "" for each in statement]
    names = set(words)
    changes = not names.isdisjoint(_END_SESSIONS) or (
        words[0] in ("update", "delete") and "pg_database" in words[:5]
    )
    uses: dict[Lexeme, Use | None] = {}
    for index, word in enumerate(words):
        if use := _column_use(word, names):
            uses |= dict.fromkeys(compared_values(statement, index), Use.CHANGE if changes else use)
        elif word in _OTHER_COLUMNS:
            uses |= dict.fromkeys(compared_values(statement, index))
        elif word in ("pg_database_size", "has_database_privilege"):
            uses |= dict.fromkeys(_database_argument(statement, index), Use.LOOK_UP)
    for value in filter(is_value, statement):
        use = uses.get(value, Use.UNSURE if changes else None)
        name = "" if value.kind == "param" else _spelled(value)
        if use is not None and name is not None:
            yield Mention(use, value, name)
        elif use in (Use.CHANGE, Use.UNSURE):
            yield Mention(Use.UNSURE, value, value.text)


def _database_argument(statement: list[Lexeme], function: int) -> list[Lexeme]:
    """Return the argument of the function at this index that names a database, if it is a value."""
    starts, depth = [function + 2], 0
    for index in range(function + 1, len(statement)):
        text = statement[index].text
        depth += (text == "(") - (text == ")")
        if depth == 0:
            break
        if depth == 1 and text == ",":
            starts.append(index + 1)
    start = starts[1] if len(starts) == 3 else starts[0]  # The first of three arguments is a role.
    is_whole = at(statement, start + 1).text in (",", ")", "::")
    return [statement[start]] if is_whole and is_value(at(statement, start)) else []


def _in_qualified_names(statement: list[Lexeme]) -> Iterator[Mention]:
    """`shop.orders.id` may be a schema's table's column, so the place or the schema must show otherwise."""
    for index, lexeme in enumerate(statement[:-4]):
        if statement[index + 1].text != "." or statement[index + 3].text != ".":
            continue
        before = at(statement, index - 1).folded
        is_table = before in _BEFORE_TABLE and at(statement, index - 2).folded != "distinct"
        is_argument = at(statement, index - 3).text == "(" and before == "from"  # As in extract(day FROM x).
        has_schema = before != "." and _spelled(statement[index + 2]) == "public"
        if (has_schema or (is_table and not is_argument)) and (name := _spelled(lexeme)):
            yield Mention(Use.QUALIFY, lexeme, name)


def _in_code(statement: list[Lexeme]) -> Iterator[Mention]:
    """Report every value of a statement that runs or stores code about databases."""
    words = [lexeme.folded for lexeme in statement]
    defines = words[0] == "create" and not {"function", "procedure"}.isdisjoint(words[:4])
    if words[0] == "do" or defines or any(word.startswith("dblink") for word in words):
        values = list(filter(is_value, statement))
        if any(_CODE_ABOUT_DATABASES.search(value.text) for value in values):
            for value in values:
                yield Mention(Use.UNSURE, value, "" if value.kind == "param" else value.text)
