"""Find the commands that a Lua script sends by name. One that it puts together at run time goes unseen."""

from __future__ import annotations

import re
from functools import lru_cache

_TOKEN = re.compile(
    r"""--\[(?P<a>=*)\[.*?\](?P=a)\]|--[^\n]*|\[(?P<b>=*)\[(?P<long>.*?)\](?P=b)\]"""
    r"""|(?P<mark>['"])(?P<short>(?:\\.|(?!(?P=mark))[^\\])*)(?P=mark)|(?P<code>\w+|\S)""",
    re.DOTALL,
)
_CALL = r"(?:redis|server) (?:\. p?call|\[ 'p?call' \])"
_BEYOND = r"'(select|move|swapdb|flushall)'|'(copy)'(?=(?:[^()]|\([^()]*\))*? 'db' ,)"


@lru_cache(maxsize=64)
def commands_beyond_slot(source: str) -> frozenset[str]:
    """In upper case."""
    text = " ".join(filter(None, map(_normalised, _TOKEN.finditer(source))))
    callers = "|".join([_CALL, *re.findall(rf"(\w+) = {_CALL}(?! \()", text)])
    return frozenset(
        "".join(names).upper() for names in re.findall(rf"\b(?:{callers}) \( (?:{_BEYOND})", text)
    )


def _normalised(token: re.Match[str]) -> str:
    """Nothing for a comment. A string keeps its content only if that is one word."""
    string = token["short"] if token["long"] is None else token["long"]
    if string is not None:
        return f"'{string.lower()}'" if string.isalpha() else "''"
    return token["code"] or ""
