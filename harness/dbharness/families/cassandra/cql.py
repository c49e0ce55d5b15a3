"""Split CQL scripts, and rename the keyspaces that a statement names.

A regular expression splits the text into tokens, and the neighbours of a name show whether it is a keyspace.
The content of strings, comments and quoted names is never taken for CQL.
"""

from __future__ import annotations

import re
from collections.abc import Callable

_TOKEN = re.compile(
    r"""(?P<comment>(?:--|//)[^\n]*|/\*.*?(?:\*/|\Z))|'(?:[^']|'')*'?|\$\$.*?(?:\$\$|\Z)"""
    r"""|(?P<name>"(?:[^"]|"")+"|[A-Za-z]\w*)|\w+|\S""",
    re.DOTALL | re.ASCII,
)
_BEFORE_KEYSPACE = frozenset({"use", "keyspace"})
_BEFORE_QUALIFIED = frozenset(
    {"from", "into", "update", "truncate", "table", "columnfamily", "on", "exists", "index", "type", "view"}
    | {"function", "aggregate", "describe", "desc"}
)


def quote(name: str) -> str:
    """Return `name` as a quoted CQL identifier."""
    return '"{}"'.format(name.replace('"', '""'))


def _unquote(word: str) -> str:
    return word[1:-1].replace('""', '"') if word.startswith('"') else word.lower()


def _tokens(text: str) -> list[re.Match[str]]:
    return [token for token in _TOKEN.finditer(text) if not token["comment"]]


def rename(text: str, new_name: Callable[[str], str]) -> str:
    """Return the text, with each keyspace changed to `new_name(keyspace)`."""
    tokens = _tokens(text)
    words = [token[0].lower() for token in tokens]
    pieces, done = [], 0
    for at, token in enumerate(tokens):
        if token["name"] and at and _is_keyspace(words, at):
            old = _unquote(token[0])
            if (new := new_name(old)) != old:
                pieces += [text[done : token.start()], quote(new)]
                done = token.end()
    return "".join([*pieces, text[done:]])


def _is_keyspace(words: list[str], at: int) -> bool:
    if words[at + 1 : at + 2] == ["."]:
        return words[at - 1] in _BEFORE_QUALIFIED or words[at + 3 : at + 4] == ["("]  # A function's call.
    before = at - 1
    while before and words[before] in ("if", "not", "exists"):
        before -= 1
    return words[before] in _BEFORE_KEYSPACE and words[at] not in ("if", "not", "exists")


def split(script: str) -> list[tuple[int, str]]:
    """Return each statement with the number of the line where it starts. A batch is one statement."""
    statements = []
    tokens: list[re.Match[str]] = []
    for token in [*_tokens(script), None]:
        in_batch = len(tokens) > 1 and tokens[0][0].lower() == "begin" and tokens[-2][0].lower() != "apply"
        if token is not None and (token[0] != ";" or in_batch):
            tokens.append(token)
        elif tokens:
            start = tokens[0].start()
            statements.append((script.count("\n", 0, start) + 1, script[start : tokens[-1].end()]))
            tokens = []
    return statements


def creates_or_drops_keyspace(statement: str) -> bool:
    """Return whether the statement is `CREATE KEYSPACE` or `DROP KEYSPACE`."""
    words = [token[0].lower() for token in _tokens(statement)[:2]]
    return words in (["create", "keyspace"], ["drop", "keyspace"])
