"""Split the text of a `.sql` file where psql would. No I/O.

Splitting never fails: an unclosed quote or comment runs to the end of the text, and the server names it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

# As a range, all that is not ASCII takes long to compile.
_LETTER = r"[A-Za-z_]|[^\x00-\x7f]"
_TOKEN = re.compile(
    rf"""(?P<blank>[ \t\n\r\f\v\ufeff]+|--[^\n]*)
      | (?P<comment>/\*)
      | (?P<string>[eE]?')
      | (?P<name>(?:"[^"]*"?)+)
      | (?P<dollar>\$(?:(?:{_LETTER})(?:{_LETTER}|[0-9]|)*+)?\$)
      | (?P<word>(?:{_LETTER})(?:{_LETTER}|[0-9$]|)*+)
      | (?P<meta>\\[^\n]*)
      | (?P<other>[0-9]+|.)""",
    re.VERBOSE | re.DOTALL,
)
_PLAIN_REST = re.compile(r"(?:[^']++|''|)*+'?")
_ESCAPED_REST = re.compile(r"(?:[^'\\]++|''|\\.?|)*+'?", re.DOTALL)
_COMMENT_EDGE = re.compile(r"/\*|\*/")
_END_OF_DATA = re.compile(r"^\\\.[ \t]*$", re.MULTILINE)
_ROUTINE = re.compile(r"create (or replace )?(function|procedure) ")
_HEAD = 24


@dataclass(frozen=True)
class Token:
    text: str
    start: int
    """The offset in its statement."""


@dataclass(frozen=True)
class Statement:
    text: str
    """SQL without its semicolon, or a psql command with its backslash."""
    line: int
    head: tuple[Token, ...] = ()
    """The first tokens, without comments: enough to tell what kind of statement it is."""
    data: str | None = None
    """The rows that follow `COPY ... FROM stdin`."""

    @property
    def words(self) -> str:
        return " ".join(token.text.lower() for token in self.head)


def split(text: str, backslash_escapes: Callable[[], bool] = lambda: False) -> Iterator[Statement]:
    """The statements in order. The callable is asked as they go, since a statement may change its answer."""
    position = counted = 0
    line = 1
    while position < len(text):
        kind, end = _scan(text, position, False)
        if kind in ("blank", "comment") or text[position] == ";":
            position = end
            continue
        line += text.count("\n", counted, position)
        counted = position
        if kind == "meta":
            yield Statement(text[position:end].rstrip(), line)
            position = end
        else:
            statement, position = _statement(text, position, line, backslash_escapes())
            yield statement


def _statement(text: str, start: int, line: int, escapes: bool) -> tuple[Statement, int]:
    head: list[Token] = []
    position, parentheses, blocks, previous, from_stdin = start, 0, 0, "", False
    while position < len(text):
        kind, end = _scan(text, position, escapes)
        if kind not in ("blank", "comment"):
            token = text[position:end]
            if token == ";" and not parentheses and not blocks:
                break
            if len(head) < _HEAD:
                head.append(Token(token, position - start))
            token = token.lower()
            if token in ("(", ")"):
                parentheses = max(0, parentheses + (1 if token == "(" else -1))
            elif parentheses or previous in (".", "as"):
                pass
            elif (previous, token) == ("begin", "atomic"):
                blocks += bool(_ROUTINE.match(Statement("", line, tuple(head)).words))
            elif blocks and token in ("case", "end"):
                blocks += 1 if token == "case" else -1
            elif (previous, token) == ("from", "stdin"):
                from_stdin = head[0].text.lower() == "copy"
            previous = token
        position = end
    sql = text[start:position]
    if not from_stdin:
        return Statement(sql, line, tuple(head)), position + 1
    first = text.find("\n", position) + 1 or len(text)
    stop = _END_OF_DATA.search(text, first)
    last, after = stop.span() if stop else (len(text), len(text))
    return Statement(sql, line, tuple(head), text[first:last]), after


def _scan(text: str, position: int, escapes: bool) -> tuple[str | None, int]:
    """The kind and the end of the token at `position`."""
    token = _TOKEN.match(text, position)
    assert token is not None
    kind, end = token.lastgroup, token.end()
    if kind == "string":
        rest = (_ESCAPED_REST if escapes or token[0] != "'" else _PLAIN_REST).match(text, end)
        assert rest is not None
        return kind, rest.end()
    if kind == "dollar":
        closing = text.find(token[0], end)
        return kind, closing + len(token[0]) if closing >= 0 else len(text)
    if kind == "comment":
        depth = 1
        for edge in _COMMENT_EDGE.finditer(text, end):
            depth += 1 if edge[0] == "/*" else -1
            if not depth:
                return kind, edge.end()
        return "unclosed", len(text)
    return kind, end
