"""The lexer for MySQL and MariaDB. The proxy, migration scripts and matching all use the rules here.

- `#` starts a comment, and so does `--` before a space or a control character. Both end at a line feed.
- Block comments do not nest. The content of a versioned comment (`/*!50003 ... */`) is code.
- A backslash escapes in a string, unless `sql_mode` has NO_BACKSLASH_ESCAPES.
- A quote or a comment that is not closed runs to the end of the text, where the server reports it.

There are two ways to read a text, which share the rules for quotes and comments. `tokens` gives single words
and signs, for code that looks for keywords and names. `scan` gives whole operators, numbers and literals, in
the form that matching has for every dialect and that stored cassettes depend on.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple, cast

from dbharness.sql.lexeme import (
    BLANK,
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
    quoted,
)

_LINE_COMMENT = r"(?:\#|--(?![^\x00-\x20]))[^\n]*"
_BLOCK_COMMENT = r"/\*(?!M?!).*?\*/"
# No server has the version 999999. mariadb-dump writes a command for the client in such a comment.
COMMENT = rf"{_LINE_COMMENT}|{_BLOCK_COMMENT}|/\*M!999999.*?\*/"
UNCLOSED_COMMENT = r"/\*(?:(?!M?!)|M!999999).*"
QUOTED_NAME = quoted("`")


class Token(NamedTuple):
    """A word, a sign or a quoted text, and the offset at which it starts."""

    kind: str
    """One of `word`, `sign`, `variable`, `string`, `quoted` (a name in backticks) and `unclosed`."""
    text: str
    start: int

    @property
    def keyword(self) -> str:
        """A word or a sign in upper case. It is empty for any other token."""
        return self.text.upper() if self.kind in {"word", "sign"} else ""

    @property
    def name(self) -> str | None:
        """What the token names, if it can be an identifier. Under ANSI_QUOTES a double-quoted one can."""
        if self.kind == "word":
            return self.text
        mark = self.text[0]
        return self.text[1:-1].replace(mark * 2, mark) if mark in '`"' else None


def quote(name: str) -> str:
    """Return `name` as a quoted identifier."""
    return "`" + name.replace("`", "``") + "`"


def string_rule(*, backslash_escapes: bool) -> str:
    """Return the rule for a string. `backslash_escapes` is false under NO_BACKSLASH_ESCAPES."""
    return "|".join(quoted(mark, backslash_escapes=backslash_escapes) for mark in "'\"")


def tokens(sql: str) -> Iterator[Token]:
    """Yield the tokens of `sql`, without layout, comments and the marks around a versioned comment."""
    position, in_versioned_comment = 0, False
    while True:
        for match in _token_pattern(in_versioned_comment).finditer(sql, position):
            kind = match.lastgroup
            if kind in ("opening", "closing"):
                position, in_versioned_comment = match.end(), kind == "opening"
                break
            if kind != "skip":
                yield Token(str(kind), match[0], match.start())
        else:
            return


def scan(text: str) -> Iterator[Lexeme]:
    """Yield the lexemes of `text`, without layout and comments.

    Whether a versioned comment runs depends on the server, so it and all after it are one `unsure` lexeme.
    """
    match_at, start = _lexeme_pattern().match, 0
    while match := match_at(text, start):
        kind, found = match.lastgroup, match[0]
        if kind == "operator":
            found = first_operator(found)
        if kind != "skip":
            yield Lexeme(cast(LexemeKind, kind), found, start)
        start += len(found)


@cache
def _token_pattern(in_versioned_comment: bool) -> re.Pattern[str]:
    return compile_rules(
        {
            "skip": rf"[ \t\n\r\f\v]+|{COMMENT}",
            "unclosed": UNCLOSED_COMMENT,
            "opening": r"/\*M?!\d*",
            "closing": r"\*/" if in_versioned_comment else NEVER,
            "quoted": QUOTED_NAME,
            "string": string_rule(backslash_escapes=True),
            "variable": r"@+[\w$.]*",
            "word": r"[\w$\x80-\U0010ffff]++",
            "sign": ".",
        }
    )


@cache
def _lexeme_pattern() -> re.Pattern[str]:
    return compile_rules(
        {
            "hint": rf"(?=/\*\+){_BLOCK_COMMENT}",
            "skip": f"{BLANK}|{_LINE_COMMENT}|{_BLOCK_COMMENT}",
            "unsure": r"/\*.*",
            "string": f"(?:{STRING_PREFIX}(?='))?(?:{string_rule(backslash_escapes=True)})",
            "name": QUOTED_NAME,
            "param": PARAMETER,
            "operator": OPERATOR,
            "word": WORD,
            "number": NUMBER,
            "other": ".",
        }
    )
