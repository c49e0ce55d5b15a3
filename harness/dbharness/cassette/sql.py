"""SQL as tokens, for matching and for telling reads from writes.

Only layout, comments and the case of keywords are dropped. Any text has tokens: nothing here raises.
"""

from __future__ import annotations

import re
from functools import lru_cache

from dbharness.cassette.model import Effect

_TOKEN = re.compile(
    r"""(?P<skip>\s+|--[^\n]*|/\*(?![!+]).*?\*/)
    |(?P<word>[^\W\d][\w$]*)
    |\$(?P<tag>[^\W\d]\w*|)\$.*?\$(?P=tag)\$|'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`|/\*.*?\*/
    |\$?\d[\w.]*|[<>=!|:~&]+|.""",
    re.VERBOSE | re.DOTALL,
)
_KEYWORDS = frozenset(
    """all and any as asc between by case create delete desc distinct else end exists from group having in
    inner insert into is join left like limit not null offset on or order returning select set table then
    union update using values when where with""".split()  # noqa: SIM905
)
_READS = frozenset({"select", "with", "values", "table", "show", "describe", "("})
_WRITES = frozenset({"insert", "update", "delete", "merge", "into", ";"})
_PURE = _KEYWORDS | {"count", "sum", "min", "max", "avg", "coalesce", "cast", "lower", "upper"}


@lru_cache(maxsize=1024)
def tokens(text: str, dialect: str = "") -> tuple[str, ...]:
    found = [
        match[0].lower() if match["word"] and match[0].lower() in _KEYWORDS else match[0]
        for match in _TOKEN.finditer(text)
        if not match["skip"]
    ]
    return tuple(found[:-1] if found[-1:] == [";"] else found)


def effect_of(text: str, dialect: str = "") -> Effect:
    """`READ` only for a statement that surely changes nothing."""
    words = [token.lower() for token in tokens(text, dialect)]
    if not words or words[0] not in _READS or _WRITES.intersection(words):
        return Effect.WRITE
    called = (a for a, b in zip(words, words[1:], strict=False) if b == "(" and a[0].isalpha())  # noqa: RUF007
    return Effect.READ if _PURE.issuperset(called) else Effect.WRITE
