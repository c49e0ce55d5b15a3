"""Match pytest node ids against the patterns of ini keys such as `db_live`.

A pattern is a node id, or the part of one that names a folder, file, class or function. It covers every test
in what it names. `*` stands for any text and `?` for one character. All other characters stand for
themselves, so an id with brackets or spaces can be pasted as pytest prints it.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence

_WILDCARDS = {"*": ".*", "?": "."}
_END_OF_NAME = r"(?:\Z|/|::|\[)"
"""What follows a whole name in a node id. It keeps `test_a` from covering `test_ab`."""


def matches(node_id: str, patterns: Sequence[str]) -> bool:
    """Tell whether any of the patterns covers the test with this node id."""
    if not patterns:
        return False
    return _compile(tuple(patterns)).match(node_id) is not None


@functools.lru_cache(maxsize=16)
def _compile(patterns: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile("|".join(map(_translate, patterns)), re.DOTALL)


def _translate(pattern: str) -> str:
    if pattern in (".", "./"):
        return ".*"  # The rootdir, which node ids leave out.
    name = pattern.removeprefix("./").removesuffix("/").removesuffix("::")
    expression = "".join(_WILDCARDS.get(character) or re.escape(character) for character in name)
    return expression + _END_OF_NAME
