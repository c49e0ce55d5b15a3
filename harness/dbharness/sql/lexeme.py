"""The lexeme, which is the unit that a lexer returns, and the lexical rules that several dialects share.

A rule is the source of a regular expression. Each lexer joins its rules into one pattern, with a named group
for each kind of lexeme. A rule for quoted text also matches text that is never closed, so no rule backtracks
and lexing takes linear time.

Each possessive group in this package ends with an empty branch, because before Python 3.11.5 a repeat that
failed kept what it had taken.
"""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

LexemeKind = Literal[
    "word", "name", "string", "number", "param", "operator", "hint", "unsure", "other", "comment", "code"
]


class Lexeme(NamedTuple):
    """A piece of SQL text, and the offset at which it starts.

    A `word` is unquoted and a `name` is quoted. A `hint` is a comment that a server may act on. An `unsure`
    lexeme is the rest of a text that cannot be read with certainty. A lexer returns a `comment` or a run of
    `code` only on request.
    """

    kind: LexemeKind
    text: str
    start: int

    @property
    def end(self) -> int:
        """The offset just after the lexeme."""
        return self.start + len(self.text)

    @property
    def folded(self) -> str:
        """The text, in lower case if the lexeme may be a keyword."""
        if self.kind == "word" and self.text.isascii():
            return self.text.lower()
        return self.text


# These classes list the ASCII characters that they exclude, because a range over Unicode compiles slowly.
LETTER = r"[^\x00-\x40\x5b-\x5e\x60\x7b-\x7f]"
LETTER_OR_DIGIT = r"[^\x00-\x2f\x3a-\x40\x5b-\x5e\x60\x7b-\x7f]"
WORD = rf"{LETTER}[^\x00-\x23\x25-\x2f\x3a-\x40\x5b-\x5e\x60\x7b-\x7f]*+"

NEVER = "(?!)"
BLANK = r"[ \t\n\r\f]+"
NUMBER = r"\.?\d(?:[eE][-+]\d|[\w.])*"
STRING_PREFIX = r"(?:[Uu]&|[BbEeNnRrXx]|_[A-Za-z0-9]{1,16})?"
DOLLAR_STRING = rf"\$(?P<tag>{LETTER}{LETTER_OR_DIGIT}*+|)\$.*?(?:\$(?P=tag)\$|\Z)"
PARAMETER = rf"\?\d*|(?:[:$]|@@?)(?:{WORD}|\d+)"
OPERATOR = r"::|:=|(?:(?!--|/\*|//)[-+*/<>=~!%^&|]){1,64}"

HINT_OPENING = re.compile(r"/\*(?:\+|M?!)")
_COMMENT_EDGE = re.compile(r"/\*|\*/")
_UNUSUAL_SIGNS = frozenset("~!@#%^&|`?")


def quoted(mark: str, *, backslash_escapes: bool = False) -> str:
    """Return the rule for text between two of `mark`, in which a doubled mark stands for itself.

    With `backslash_escapes`, a backslash also escapes the character after it.
    """
    if backslash_escapes:
        return rf"{mark}(?:[^{mark}\\]++|\\.?|{mark}{mark}|)*+{mark}?"
    return rf"{mark}(?:[^{mark}]++|{mark}{mark}|)*+{mark}?"


def compile_rules(rules: dict[str, str]) -> re.Pattern[str]:
    """Join `rules` into a pattern that tries them in order. A match's `lastgroup` is the key of its rule."""
    return re.compile("|".join(f"(?P<{kind}>{rule})" for kind, rule in rules.items()), re.DOTALL)


def nested_comment_end(text: str, start: int) -> int | None:
    """Return the end of the block comment at `start` in `text`, or None if it is not closed.

    Each `/*` inside the comment needs a `*/` of its own.
    """
    depth = 0
    for edge in _COMMENT_EDGE.finditer(text, start):
        depth += 1 if edge[0] == "/*" else -1
        if depth == 0:
            return edge.end()
    return None


def first_operator(signs: str) -> str:
    """Return the operator that the run of `signs` starts with. `a=-1` means `a = -1`, but `@-` is whole."""
    if _UNUSUAL_SIGNS.isdisjoint(signs):
        return signs.rstrip("+-") or signs[0]
    return signs


def to_bytes(text: str) -> bytes:
    """Return `text` in UTF-8, with the bytes that its lone surrogates stand for."""
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogatepass")
