"""Find the commands in a Lua script that would reach beyond the worker's Redis slot.

The script is split into tokens, so that comments and strings do not count, and searched for calls of
`redis.call` and its aliases. A command name that the script puts together at run time is not seen.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeVar

T = TypeVar("T")

_SOURCE_POSITIONS = {"EVAL": 1, "EVAL_RO": 1, "SCRIPT": 2, "FUNCTION": -1}
_TOKEN = re.compile(
    r"""--\[(?P<a>=*)\[.*?\](?P=a)\]|--[^\n]*|\[(?P<b>=*)\[(?P<long>.*?)\](?P=b)\]"""
    r"""|(?P<mark>['"])(?P<short>(?:\\.|(?!(?P=mark))[^\\])*)(?P=mark)|(?P<code>\w+|\S)""",
    re.DOTALL,
)
_CALL = r"(?:redis|server) (?:\. p?call|\[ 'p?call' \])"
_BEYOND = r"'(select|move|swapdb|flushall)'|'(copy)'(?=(?:[^()]|\([^()]*\))*? 'db' ,)"


@lru_cache(maxsize=64)
def commands_beyond_slot(source: str) -> frozenset[str]:
    """Return, in upper case, the script's commands that can touch another slot than the selected one."""
    return _calls(source, _BEYOND)


@lru_cache(maxsize=64)
def calls_flushdb(source: str) -> bool:
    """Return whether the script `source` calls FLUSHDB."""
    return "flushdb" in source.lower() and bool(_calls(source, "'(flushdb)'"))


def source_in(name: str, command: Sequence[T]) -> T | None:
    """Return the Lua source among the words of `command`, whose name in upper case is `name`, or `None`."""
    position = _SOURCE_POSITIONS.get(name)
    if position is None or len(command) <= abs(position):
        return None
    return command[position]


def _calls(source: str, pattern: str) -> frozenset[str]:
    text = " ".join(filter(None, map(_normalised, _TOKEN.finditer(source))))
    callers = "|".join([_CALL, *re.findall(rf"(\w+) = {_CALL}(?! \()", text)])
    return frozenset(
        "".join(names).upper() for names in re.findall(rf"\b(?:{callers}) \( (?:{pattern})", text)
    )


def _normalised(token: re.Match[str]) -> str:
    """Return a token's text. A comment gives nothing, and a string keeps only a one-word content."""
    string = token["short"] if token["long"] is None else token["long"]
    if string is not None:
        return f"'{string.lower()}'" if string.isalpha() else "''"
    return token["code"] or ""
