"""Write values of MySQL's binary JSON type as SQL that gives exactly the same values back.

A value's text may not do that. It has no decimals, dates or binary strings, and the server's JSON parser can
miss a double's last digit. Such a value is written as its text, with those parts set again from SQL literals.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

from dbharness.families.mysql.session import literal

_BINARY = re.compile(r"base64:type\d+:(.*)", re.DOTALL)
_MAY_BE_TYPED = re.compile(r"base64:|-?\d+[-:]\d\d[-:]\d\d")
_CASTS = {"DATE": "DATE", "DATETIME": "DATETIME(6)", "TIME": "TIME(6)", "UNSIGNED INTEGER": "UNSIGNED"}

Leaves = dict[str, str]
"""The text of each part whose type must be asked for, by its path."""


class _Number(str):
    pass


def is_lossy(column: str) -> str:
    """Return an SQL expression for whether the text of the column's value parses to another value."""
    again = f"CAST(CAST({column} AS CHAR) AS JSON)"
    text_differs = f"CAST({column} AS BINARY) <> CAST({again} AS BINARY)"
    return f"({column} <> {again} OR {text_differs} OR {size(column)} <> JSON_STORAGE_SIZE({again}))"


def size(column: str) -> str:
    """Return an SQL expression for the value's stored size, which tells most values of one text apart.

    It leaves out the free space that an update in place leaves.
    """
    return f"(JSON_STORAGE_SIZE({column}) /*!80002 - JSON_STORAGE_FREE({column}) */)"


def leaves(text: str) -> Leaves:
    """Return the numbers and strings in a JSON text that may have another type than their text suggests."""
    return dict(_walk("$", json.loads(text, parse_int=_Number, parse_float=_Number)))


def types_at(column: str, paths: list[str]) -> str:
    """Return an SQL expression that gives, for a lossy value, the types at `paths`, separated by commas."""
    types = "".join(f", IFNULL(JSON_TYPE(JSON_EXTRACT({column}, {literal(path)})), '')" for path in paths)
    return f"IF({is_lossy(column)}, CAST(CONCAT_WS(',', ''{types}) AS CHAR), NULL)"


def exact(text: str, paths: list[str], types: str) -> str:
    """Return SQL for the exact value with this text. `types` is the value of `types_at()` for `paths`."""
    found = dict(zip(paths, types.split(",")[1:], strict=True))
    typed = ((path, _typed(leaf, found.get(path, ""))) for path, leaf in leaves(text).items())
    parts = "".join(f", {literal(path)}, {value}" for path, value in typed if value)
    return f"JSON_SET({literal(text)}{parts})" if parts else literal(text)


def _walk(path: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _walk(f"{path}.{json.dumps(key, ensure_ascii=False)}", member)
    elif isinstance(value, list):
        for at, element in enumerate(value):
            yield from _walk(f"{path}[{at}]", element)
    elif isinstance(value, _Number) or (isinstance(value, str) and _MAY_BE_TYPED.match(value)):
        yield path, value


def _typed(leaf: str, kind: str) -> str:
    """Return SQL for a leaf of the JSON type `kind`, or an empty string if its text is exact."""
    if kind == "DOUBLE":
        return leaf if "e" in leaf.lower() else f"{leaf}e0"
    if kind == "DECIMAL":
        return leaf if "." in leaf else f"CAST({leaf} AS DECIMAL({len(leaf.lstrip('-'))}))"
    if kind in _CASTS:
        return f"CAST({literal(leaf)} AS {_CASTS[kind]})"
    if kind in {"BLOB", "BIT", "OPAQUE"} and (binary := _BINARY.match(leaf)):
        return f"FROM_BASE64({literal(binary[1])})"
    return ""
