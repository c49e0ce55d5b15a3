"""Convert ADBC parameters to readable JSON that keeps their types, and copy them so that they can be sent
later.

A value that JSON has is stored as it is. Any other becomes an object whose one key names its type. Arrow data
is matched on its schema and values, however it is chunked. `custom` always holds the user's serialisers, by
type.
"""

from __future__ import annotations

import copy
import datetime
import hashlib
import json
import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any
from uuid import UUID

from dbharness.adbc.replies import arrow
from dbharness.cassette.model import Json

Serialisers = Mapping[type, Mapping[str, Any]]

READABLE_ROWS = 1000
"""More rows than this are stored as a digest."""
_SLICE = 1 << 16
_AS_THEY_ARE = frozenset({type(None), bool, int, str})


class OnlyThese(dict[type, Mapping[str, Any]]):
    """Serialisers that replace the built-in ones, and still do after `|`."""

    def __or__(self, other: Any) -> Any:
        return OnlyThese({**self, **other})

    def __ror__(self, other: Any) -> Any:
        return OnlyThese({**other, **self})


NO_DEFAULT_SERIALISERS = OnlyThese()


def encode(value: Any, custom: Serialisers | None = None) -> Json:
    """Return one parameter, `value`, as JSON."""
    if type(value) in _AS_THEY_ARE:
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else {"float": str(float(value))}
    if isinstance(value, int | str):
        return int(value) if isinstance(value, int) else str.__str__(value)
    for kind, serialiser in (custom or {}).items():
        if isinstance(value, kind):
            return {"serialised": encode(serialiser["serialise"](value))}
    if isinstance(custom, OnlyThese):
        raise TypeError(f"Cannot serialise a {type(value).__qualname__}: add it to adbc_param_serialisers.")
    return _tagged(value, custom)


def _tagged(value: Any, custom: Serialisers | None) -> Json:
    match value:
        case datetime.datetime():
            return {"datetime": value.isoformat()}
        case datetime.date():
            return {"date": value.isoformat()}
        case datetime.time():
            return {"time": value.isoformat()}
        case datetime.timedelta():
            return {"timedelta": str(value)}
        case Decimal():
            return {"decimal": str(value)}
        case UUID():
            return {"uuid": str(value)}
        case bytes() | bytearray() | memoryview():
            text = bytes(value).decode(errors="surrogateescape")
            return {"bytes": text} if text.isprintable() else {"hex": value.hex()}
        case list() | tuple():
            return [encode(item, custom) for item in value]
        case dict():
            return {"struct": {str(key): encode(item, custom) for key, item in value.items()}}
    column = arrow().array([value])  # It raises what the driver manager would.
    return {str(column.type): encode(_values(column)[0])}


def is_arrow(data: Any) -> bool:
    """Return whether `data` is Arrow data, and not a row of Python values."""
    return hasattr(data, "__arrow_c_array__") or hasattr(data, "__arrow_c_stream__") or _is_capsule(data)


def _is_capsule(data: Any) -> bool:
    return type(data).__name__ == "PyCapsule"


def one(parameters: Any, custom: Serialisers | None) -> tuple[Json, Any]:
    """Return one row of `parameters`, by position or by name, as JSON and as a copy to send."""
    if not parameters:
        return None, parameters
    if isinstance(parameters, dict):
        held = {key: _kept(value) for key, value in parameters.items()}
        return {str(key): encode(value, custom) for key, value in held.items()}, held
    row = tuple([_kept(value) for value in parameters])
    return [encode(value, custom) for value in row], parameters if _same(row, parameters) else list(row)


def _same(row: tuple[Any, ...], given: Any) -> bool:
    return isinstance(given, tuple) and all(a is b for a, b in zip(row, given, strict=True))


def _kept(value: Any) -> Any:
    return copy.deepcopy(value) if isinstance(value, list | dict | bytearray) else value


def many(rows: Any, custom: Serialisers | None) -> tuple[Json, Any]:
    """Return the `rows` of an `executemany` as JSON (a digest if they are many), and as a copy to send."""
    if rows is None:
        return None, None
    pairs = [one(row, custom) for row in rows]
    shown: Json = [pair[0] for pair in pairs]
    if len(shown) > READABLE_ROWS:
        shown = {"count": len(shown), "sha256": hashlib.sha256(json.dumps(shown).encode()).hexdigest()}
    return shown, [pair[1] for pair in pairs]


def data(given: Any) -> tuple[Json, Any]:
    """Return the Arrow data `given` as JSON, and as a table or batch to send. A stream is read to its end."""
    held = _materialised(given)
    described = [_described(field) for field in held.schema]
    if held.num_rows <= READABLE_ROWS:
        names = held.schema.names
        rows = zip(*(map(encode, _values(column)) for column in held.columns), strict=True)
        unique = len(set(names)) == len(names)
        shown = [dict(zip(names, row, strict=True)) if unique else list(row) for row in rows]
        return {"schema": described, "rows": shown}, held
    digest = hashlib.sha256()
    for start in range(0, held.num_rows, _SLICE):
        for column in held.slice(start, _SLICE).columns:
            digest.update(json.dumps(_values(column), default=encode).encode())
    return {"schema": described, "count": held.num_rows, "sha256": digest.hexdigest()}, held


def _materialised(given: Any) -> Any:
    pa = arrow()
    if isinstance(given, pa.Table | pa.RecordBatch):
        return given
    if hasattr(given, "__arrow_c_array__"):
        return pa.record_batch(given)
    if hasattr(given, "__arrow_c_stream__"):
        return pa.RecordBatchReader.from_stream(given).read_all()
    if _is_capsule(given):
        return pa.RecordBatchReader._import_from_c_capsule(given).read_all()
    return given.to_table() if hasattr(given, "to_table") else pa.Table.from_batches(given)


def _described(field: Any) -> str:
    notes = "".join(f" {key!r}={value!r}" for key, value in sorted((field.metadata or {}).items()))
    return f"{field.name}: {field.type}{'' if field.nullable else ' not null'}{notes}"


def _values(column: Any) -> list[Any]:
    exact = _exact(column.type)
    values: list[Any] = (column if exact == column.type else column.cast(exact)).to_pylist()
    return values


def _exact(kind: Any) -> Any:
    """A type whose Python values lose nothing: `datetime` has neither Arrow's range nor its precision."""
    pa = arrow()
    types = pa.types
    if types.is_duration(kind):
        return pa.int64()
    if types.is_timestamp(kind) or types.is_time(kind) or types.is_date(kind):
        return pa.string()
    if types.is_list(kind) or types.is_large_list(kind):
        inner = _exact(kind.value_type)
        return kind if inner == kind.value_type else pa.large_list(inner)
    if types.is_struct(kind):
        return pa.struct([field.with_type(_exact(field.type)) for field in kind])
    return kind
