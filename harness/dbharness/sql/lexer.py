"""Cut SQL of any dialect into lexemes, without its layout and comments.

Postgres and MySQL have lexers of their own, and `scan` passes their text on. This module holds the rules for
the dialects that only ADBC reaches: SQLite, DuckDB, and any dialect that we do not know. Text is dropped only
if it is certainly layout or a comment. In an unknown dialect, a construct that dialects read differently
makes the rest of the text one `unsure` lexeme.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from typing import cast

from dbharness.sql.lexeme import (
    BLANK,
    DOLLAR_STRING,
    HINT_OPENING,
    NEVER,
    NUMBER,
    OPERATOR,
    PARAMETER,
    STRING_PREFIX,
    WORD,
    Lexeme,
    LexemeKind,
    compile_rules,
    first_operator,
    nested_comment_end,
    quoted,
)
from dbharness.sql.mysql import lexer as mysql
from dbharness.sql.postgres import lexer as postgres

NOT_SQL = "-"
"""The dialect of a request whose text is not SQL, so that only equal text matches."""

_ALIASES = {"postgresql": "postgres", "mariadb": "mysql"}


def family_of(dialect: str) -> str:
    """Return the name of the lexical rules that apply to `dialect`, or "" if they are not known."""
    name = _ALIASES.get(dialect.lower(), dialect.lower())
    return name if name in ("postgres", "mysql", "sqlite", "duckdb") else ""


def scan(text: str, dialect: str = "") -> Iterator[Lexeme]:
    """Return the lexemes of `text`, by the rules of `dialect`. Each is read when the caller asks for it."""
    family = family_of(dialect)
    if family == "postgres":
        return postgres.scan(text)
    if family == "mysql":
        return mysql.scan(text)
    return _scan(text, family)


def _scan(text: str, family: str) -> Iterator[Lexeme]:
    match_at, start = _pattern(family).match, 0
    while match := match_at(text, start):
        kind, end = match.lastgroup or "", match.end()
        if kind == "block_comment":
            kind, end = _block_comment(text, start, family)
        elif kind == "operator":
            end = start + len(first_operator(match[0]))
        elif not family and _is_ambiguous(kind, match[0]):
            kind, end = "unsure", len(text)
        if kind != "skip":
            yield Lexeme(cast(LexemeKind, kind), text[start:end], start)
        start = end


@cache
def _pattern(family: str) -> re.Pattern[str]:
    single, double, back = quoted("'"), quoted('"'), quoted("`")
    rules = {
        "block_comment": r"/\*",
        "unsure": NEVER,
        "hint": r"--\+[^\n]*",
        "skip": rf"--[^\n]*|{BLANK}",
        "string": STRING_PREFIX + single,
        "name": rf"{double}|{back}|\[[^\]]*\]?",
        "param": PARAMETER,
        "operator": OPERATOR,
        "word": WORD,
        "number": NUMBER,
        "other": ".",
    }
    if family == "duckdb":
        rules |= {
            "hint": postgres.LINE_HINT,
            "skip": f"{postgres.LINE_COMMENT}|{BLANK}",
            "string": postgres.string_rule(backslash_escapes=False),
            "name": postgres.QUOTED_NAME,
        }
    elif not family:
        rules |= {
            "unsure": r"""(?:'''[^']|\"\"\"|[Qq]'|\[[^\]'"`\[]*['"`\[]|--[^\n\r]*\r[^\n]).*""",
            "hint": r"(?:#|//|--(?=\S))[^\n]*",
            "string": f"{STRING_PREFIX}{single}|{DOLLAR_STRING}",
        }
    return compile_rules(rules)


def _block_comment(text: str, start: int, family: str) -> tuple[str, int]:
    """Return the kind and the end of the block comment at `start`."""
    hint = HINT_OPENING.match(text, start)
    if family == "sqlite":
        closing = text.find("*/", start + 2)
        end = closing + 2 if closing >= 0 else None
    else:
        end = nested_comment_end(text, start)
    if end is None:
        return "unsure", len(text)
    if not family:
        # MySQL runs what is inside `/*! */`, and only some dialects let comments nest.
        may_hold_code = hint is not None and hint[0] != "/*+"
        if may_hold_code or "/*" in text[start + 2 : end - 1]:
            return "unsure", len(text)
    return "hint" if hint else "skip", end


def _is_ambiguous(kind: str, text: str) -> bool:
    """Return whether dialects disagree on where this lexeme ends."""
    if kind == "hint":
        return not text.startswith("/*") and any(mark in text for mark in ("'", '"', "`", "/*", "$$", "["))
    return kind in ("string", "name") and f"\\{text[-1]}" in text
