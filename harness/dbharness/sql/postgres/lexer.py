"""The lexer for Postgres. The proxy, migration scripts and matching all read SQL through `scan`.

It follows "Lexical Structure" in the Postgres manual:

- A `--` comment ends at a line feed or a carriage return. Block comments nest.
- A backslash escapes in `E'...'`, and in other strings only if `standard_conforming_strings` is off.
- A string continues in the next one if only layout with a line break lies between them. The two are separate
  lexemes here, but an `E` before the first applies to both.
- `$tag$` quotes all text up to the next `$tag$`. A `$` inside a word belongs to the word.

A quote or a comment that is not closed runs to the end of the text.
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
    STRING_PREFIX,
    WORD,
    Lexeme,
    LexemeKind,
    compile_rules,
    first_operator,
    nested_comment_end,
    quoted,
)

LINE_COMMENT = r"--[^\n\r]*+"
LINE_HINT = r"--\+[^\n\r]*+"
QUOTED_NAME = "(?:[Uu]&)?" + quoted('"')

_BRACKET_DEPTH = 3
"""A `code` lexeme holds brackets that nest this deep. The ones around them are lexemes of their own."""

_PARAMETER = r"\$\d+"
_ESCAPE_STRING = quoted("'", backslash_escapes=True)
_CONTINUATION = re.compile(
    rf"(?:[ \t\f\v]|{LINE_COMMENT}|)*+[\n\r](?:[ \t\n\r\f\v]|{LINE_COMMENT}|)*+(?=')",
)


def string_rule(*, backslash_escapes: bool) -> str:
    """Return the rule for a string. With `backslash_escapes`, a backslash escapes even without an `E`."""
    ordinary = quoted("'", backslash_escapes=backslash_escapes)
    return f"[Ee]{_ESCAPE_STRING}|{STRING_PREFIX}{ordinary}|{DOLLAR_STRING}"


def scan(
    text: str,
    start: int = 0,
    *,
    backslash_escapes: bool = False,
    comments: bool = False,
    coarse: bool = False,
) -> Iterator[Lexeme]:
    """Yield the lexemes of `text` from the offset `start`, without layout.

    `backslash_escapes` says that `standard_conforming_strings` is off. With `comments`, every comment is
    yielded as a `comment`; otherwise only hints are yielded. With `coarse`, a run of lexemes that holds no
    semicolon, comment or unmatched bracket may come as one `code` lexeme, which is much faster.
    """
    match_at = _pattern(backslash_escapes, coarse).match
    continues_at = -1
    while match := match_at(text, start):
        kind, end = match.lastgroup or "", match.end()
        if kind == "blank":
            start = end
            continue
        if kind == "block_comment":
            kind, end = _block_comment(text, start)
        elif kind == "operator":
            end = start + len(first_operator(match[0]))
        elif start == continues_at or (kind == "string" and text[start] in "Ee"):
            kind = "string"
            end, continues_at = _escape_string(text, start)
        if comments and kind == "hint":
            kind = "comment"
        if comments or kind != "comment":
            yield Lexeme(cast(LexemeKind, kind), text[start:end], start)
        start = end


@cache
def _pattern(backslash_escapes: bool, coarse: bool) -> re.Pattern[str]:
    return compile_rules(
        {
            "blank": BLANK,
            "block_comment": r"/\*",
            "hint": LINE_HINT,
            "comment": LINE_COMMENT,
            "string": string_rule(backslash_escapes=backslash_escapes),
            "code": _code_rule(backslash_escapes) if coarse else NEVER,
            "name": QUOTED_NAME,
            "param": _PARAMETER,
            "operator": r"::|:=|(?:(?!--|/\*)[-+*/<>=~!@#%^&|`?]){1,64}",
            "word": WORD,
            "number": NUMBER,
            "other": ".",
        }
    )


def _code_rule(backslash_escapes: bool) -> str:
    """Return the rule for a run of common lexemes, and of brackets that hold only such lexemes."""
    lexeme = "|".join(
        [
            r"[ \t\n\r\f,=<>+*:|!\[\]]++|-(?!-)|/(?!\*)",
            f"(?![Uu]&){WORD}(?!')",  # What may be the prefix of a string is left to the other rules.
            quoted("'", backslash_escapes=backslash_escapes),
            quoted('"'),
            f"(?>{NUMBER})",
            rf"\.|(?>{_PARAMETER})",
        ]
    )
    item = lexeme
    for _ in range(_BRACKET_DEPTH):
        item = rf"{lexeme}|\((?:{item}|)*+\)"
    return f"(?:{item})(?:{item}|)*+"


def _block_comment(text: str, start: int) -> tuple[str, int]:
    """Return the kind and the end of the block comment at `start`."""
    end = nested_comment_end(text, start)
    if end is None:
        return "unsure", len(text)
    return "hint" if HINT_OPENING.match(text, start) else "comment", end


def _escape_string(text: str, start: int) -> tuple[int, int]:
    """Return the end of the escape string at `start`, and the start of its next part or else -1."""
    string = _pattern(True, False).match(text, start)
    assert string is not None
    gap = _CONTINUATION.match(text, string.end())
    return string.end(), gap.end() if gap else -1
