"""Convert values between the binary form of MySQL's prepared statements and JSON. There is no I/O here.

Numbers become JSON numbers, dates and times become text, and all else is a string. A row starts with a bitmap
of its NULLs, whose first two bits are unused.
"""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Sequence

from dbharness.cassette.model import Json
from dbharness.proxy.encoding import ProtocolError, restored, stored
from dbharness.proxy.mysql import framing
from dbharness.proxy.mysql.framing import MysqlFields

Kind = tuple[int, bool]
"""A type's number, and whether it is unsigned."""

_INTEGERS = {1: 1, 2: 2, 13: 2, 3: 4, 9: 4, 8: 8}
_FLOATS = {4: struct.Struct("<f"), 5: struct.Struct("<d")}
_NULL, _TIME = 6, 11
_DATES = frozenset({7, 10, 12})
_DATE_PARTS, _TIME_PARTS = struct.Struct("<HBBBBBI"), struct.Struct("<BIBBBI")


def read(fields: MysqlFields, kind: Kind) -> Json:
    """Read one value of type `kind` from `fields`."""
    code, unsigned = kind
    if code in _INTEGERS:
        return fields.fixed(_INTEGERS[code], signed=not unsigned)
    if code in _FLOATS:
        (value,) = _FLOATS[code].unpack(fields.take(_FLOATS[code].size))
        return value if math.isfinite(value) else str(value)
    if code == _NULL:
        return None
    data = fields.string()
    if code not in _DATES and code != _TIME:
        return stored(data)
    layout = _TIME_PARTS if code == _TIME else _DATE_PARTS
    if len(data) > layout.size:
        raise ProtocolError("a date or time is too long")
    *parts, micro = layout.unpack(data.ljust(layout.size, b"\0"))
    if code == _TIME:
        sign = "-" if parts[0] else ""
        text = "{}{} {:02}:{:02}:{:02}".format(sign, *parts[1:])
    else:
        text = "{:04}-{:02}-{:02} {:02}:{:02}:{:02}".format(*parts)
    return f"{text}.{micro:06}" if micro else text


def write(value: Json, kind: Kind) -> bytes:
    """Encode `value` as the type `kind`."""
    code, unsigned = kind
    if code in _INTEGERS:
        return int(value).to_bytes(_INTEGERS[code], "little", signed=not unsigned)
    if code in _FLOATS:
        return _FLOATS[code].pack(float(value))
    if code not in _DATES and code != _TIME:
        return framing.string(restored(value))
    parts = [*map(int, re.findall(r"\d+", value)), 0, 0, 0, 0]
    sizes: tuple[int, ...]
    if code == _TIME:
        data, sizes = _TIME_PARTS.pack(value.startswith("-"), *parts[:5]), (0, 8, 12)
    else:
        data, sizes = _DATE_PARTS.pack(*parts[:7]), (0, 4, 7, 11)
    return framing.string(data[: next(size for size in sizes if not any(data[size:]))])


def read_row(payload: bytes, kinds: Sequence[Kind]) -> list[Json]:
    """Return the values of the row in `payload`, whose columns have the types in `kinds`."""
    fields = MysqlFields(payload, 1)
    nulls = fields.fixed((len(kinds) + 9) // 8) >> 2
    return [None if nulls >> index & 1 else read(fields, kind) for index, kind in enumerate(kinds)]


def write_row(row: Sequence[Json], kinds: Sequence[Kind]) -> bytes:
    """Return the payload for `row`, whose columns have the types in `kinds`."""
    nulls = sum(4 << index for index, value in enumerate(row) if value is None)
    data = [write(value, kind) for value, kind in zip(row, kinds, strict=True) if value is not None]
    return b"\0" + framing.fixed(nulls, (len(kinds) + 9) // 8) + b"".join(data)
