"""Split SQL into lexemes, in linear time. Any text has lexemes: nothing here raises.

Layout and comments are left out. Where it is not certain that something is layout or a comment, it is
kept: an unclosed quote, or a construct that dialects read differently, makes the rest of the text one
lexeme.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from typing import Literal, NamedTuple, cast

Kind = Literal["word", "name", "string", "number", "param", "operator", "hint", "unsure", "other"]


class Lexeme(NamedTuple):
    kind: Kind
    text: str
    start: int


_ALIASES = {"postgresql": "postgres", "mariadb": "mysql"}
_LETTER = r"[^\x00-\x40\x5b-\x5e\x60\x7b-\x7f]"
_NAME = rf"{_LETTER}[^\x00-\x23\x25-\x2f\x3a-\x40\x5b-\x5e\x60\x7b-\x7f]*"
_PREFIX = r"(?:[Uu]&|[BbEeNnRrXx]|_[A-Za-z0-9]{1,16})?"
_DOLLARS = r"\$(?P<tag>[^\W\d]\w{0,62}|)\$.*?(?:\$(?P=tag)\$|\Z)"
_COMMENT_MARK = re.compile(r"/\*|\*/")
_HINT = re.compile(r"/\*(?:\+|M?!)")


def family_of(dialect: str) -> str:
    """The dialect whose lexical rules apply; empty when they are not known."""
    name = _ALIASES.get(dialect.lower(), dialect.lower())
    return name if name in ("postgres", "mysql", "sqlite", "duckdb") else ""


def _quoted(mark: str, *, backslash: bool = False) -> str:
    if backslash:
        return rf"{mark}[^{mark}\\]*(?:(?:\\.|{mark}{mark})[^{mark}\\]*)*(?:{mark}|\\?\Z)"
    return rf"{mark}[^{mark}]*(?:{mark}{mark}[^{mark}]*)*(?:{mark}|\Z)"


@cache
def _pattern(family: str) -> re.Pattern[str]:
    single, double, back = _quoted("'"), _quoted('"'), _quoted("`")
    escaped = _quoted("'", backslash=True)
    rules = {
        "unsure": "(?!)",
        "hint": r"--\+[^\n]*",
        "skip": r"--[^\n]*",
        "string": f"{_PREFIX}{single}",
        "name": rf"{double}|{back}|\[[^\]]*\]?",
        "param": rf"\?\d*|(?:[:$]|@@?)(?:{_NAME}|\d+)",
        "operator": r"::|:=|(?:(?!--|/\*|//)[-+*/<>=~!%^&|]){1,64}",
    }
    if family in ("postgres", "duckdb"):
        rules |= {
            "skip": r"--[^\n\r]*",
            "hint": r"--\+[^\n\r]*",
            "string": f"[Ee]{escaped}|{_PREFIX}{single}|{_DOLLARS}",
            "name": f"(?:[Uu]&)?{double}",
        }
    if family == "postgres":
        rules |= {"param": r"\$\d+", "operator": r"::|:=|(?:(?!--|/\*)[-+*/<>=~!@#%^&|`?]){1,64}"}
    elif family == "mysql":
        rules |= {
            "hint": "(?!)",
            "skip": r"(?:#|--(?![^\x00-\x20]))[^\n]*",
            "string": f"{_PREFIX}{escaped}|" + _quoted('"', backslash=True),
            "name": back,
        }
    elif not family:
        rules |= {
            "unsure": r"""(?:'''[^']|\"\"\"|[Qq]'|\[[^\]'"`\[]*['"`\[]|--[^\n\r]*\r[^\n]).*""",
            "hint": r"(?:#|//|--(?=\S))[^\n]*",
            "string": f"{_PREFIX}{single}|{_DOLLARS}",
        }
    rules["skip"] += r"|[ \t\n\r\f]+"
    rules |= {"word": _NAME, "number": r"\.?\d(?:[eE][-+]\d|[\w.])*", "other": "."}
    groups = (f"(?P<{kind}>{rule})" for kind, rule in rules.items())
    return re.compile("|".join([r"(?P<comment>/\*)", *groups]), re.DOTALL)


def _comment(text: str, start: int, family: str) -> tuple[str, int]:
    """The kind and the end of the block comment at `start`."""
    hint = _HINT.match(text, start)
    if hint and hint[0] != "/*+" and family in ("", "mysql"):
        return "unsure", len(text)  # MySQL runs what is inside, and a string there may hold `*/`.
    kind = "hint" if hint else "skip"
    if family in ("mysql", "sqlite"):
        end = text.find("*/", start + 2)
        return (kind, end + 2) if end >= 0 else ("unsure", len(text))
    depth = 0
    for mark in _COMMENT_MARK.finditer(text, start):
        depth += 1 if mark[0] == "/*" else -1
        if not depth:
            return kind, mark.end()
        if depth > 1 and not family:
            break
    return "unsure", len(text)


def _is_ambiguous(kind: str, text: str) -> bool:
    """Whether dialects disagree on where this ends."""
    if kind == "hint":
        return not text.startswith("/*") and any(mark in text for mark in ("'", '"', "`", "/*", "$$", "["))
    return kind in ("string", "name") and f"\\{text[-1]}" in text


def scan(text: str, dialect: str = "") -> Iterator[Lexeme]:
    family = family_of(dialect)
    match_at, start = _pattern(family).match, 0
    while match := match_at(text, start):
        kind, end = match.lastgroup or "", match.end()
        if kind == "comment":
            kind, end = _comment(text, start, family)
        elif kind == "operator" and not set(match[0]) & set("~!@#%^&|`?"):
            end = start + max(1, len(match[0].rstrip("+-")))  # `a=-1` is `a = -1`.
        elif not family and _is_ambiguous(kind, match[0]):
            kind, end = "unsure", len(text)
        if kind != "skip":
            yield Lexeme(cast(Kind, kind), text[start:end], start)
        start = end
