"""Convert a result's description and rows to cassette lines, and back. This module does no I/O.

Every query passes through here, so descriptions are cached and text cells take a short path.
"""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import NamedTuple

from dbharness.cassette.model import Json
from dbharness.proxy.encoding import ProtocolError
from dbharness.proxy.postgres import values
from dbharness.proxy.postgres.framing import INT32, UINT16, PostgresFields, message, string

_COLUMN = struct.Struct("!IhIhih")
_ROW = struct.Struct("!ciH")
_NULL = INT32.pack(-1)
_DETAILS = ("columns", "types", "sizes", "modifiers", "binary", "tables", "places")


class RowShape(NamedTuple):
    """What is needed to read and write the rows of one result."""

    columns: tuple[tuple[int, int], ...] = ()
    """The type and the format of each."""
    plain: bool = True
    """Every cell is text, and is kept as it is."""
    has_oids: bool = False


def _shape(types: list[int], formats: list[int]) -> RowShape:
    plain = not any(formats) and values.OID_TEXT.isdisjoint(types)
    return RowShape(tuple(zip(types, formats, strict=True)), plain, any(map(values.may_hold_oids, types)))


def read_columns(body: bytes, oids: values.Renumber, stored: bool) -> tuple[Json, RowShape]:
    """Return the line and the shape for the `body` of a RowDescription.

    `oids` changes the type oids. If the line will be `stored`, it omits table oids and column numbers.
    """
    line, shape = _read_columns(body, stored)
    if shape.has_oids:
        return {**line, "types": [values.type_name(oids(oid)) for oid, _ in shape.columns]}, shape
    return dict(line), shape


@lru_cache(maxsize=512)
def _read_columns(body: bytes, stored: bool) -> tuple[Json, RowShape]:
    fields = PostgresFields(body)
    columns = [(fields.string(), *_COLUMN.unpack(fields.take(18))) for _ in range(fields.number(UINT16))]
    by_detail: list[list[Json]] = [[column[at] for column in columns] for at in range(7)]
    names, tables, places, types, sizes, modifiers, formats = by_detail
    line = {"columns": names, "types": [values.type_name(oid) for oid in types]}
    if sizes != [values.type_size(oid) for oid in types]:
        line["sizes"] = sizes
    if modifiers.count(-1) != len(modifiers):
        line["modifiers"] = modifiers
    if any(formats):
        line["binary"] = formats
    if not stored:
        line |= {"tables": tables, "places": places}
    return line, _shape(types, formats)


def write_columns(line: Json) -> tuple[bytes, RowShape]:
    """Return the RowDescription message and the shape for a `line` that names columns."""
    return _write_columns(*[tuple(line.get(key, ())) for key in _DETAILS])


@lru_cache(maxsize=512)
def _write_columns(*details: tuple[Json, ...]) -> tuple[bytes, RowShape]:
    names, type_names, sizes, modifiers, formats, tables, places = details
    types, zeros = [values.type_oid(name) for name in type_names], [0] * len(names)
    columns = zip(
        names,
        tables or zeros,
        places or zeros,
        types,
        sizes or map(values.type_size, types),
        modifiers or [-1] * len(names),
        formats or zeros,
        strict=True,
    )
    body = b"".join(string(name) + _COLUMN.pack(*numbers) for name, *numbers in columns)
    return message(b"T", UINT16.pack(len(names)) + body), _shape(types, list(formats or zeros))


def read_row(body: bytes, shape: RowShape, oids: values.Renumber) -> Json:
    """Return the cells in the `body` of a DataRow of this `shape`, with oids changed by `oids`."""
    row: list[Json] = []
    at, plain, size_at = 2, shape.plain, INT32.unpack_from
    try:
        for oid, binary in shape.columns:
            (size,) = size_at(body, at)
            at += 4
            if size < 0:
                row.append(None)
                continue
            raw = body[at : at + size]
            at += size
            row.append(
                raw.decode("utf-8", "surrogateescape") if plain else values.read(raw, oid, binary, oids)
            )
    except struct.error:
        at = -1
    if at != len(body):
        raise ProtocolError("a row does not fit its description")
    return row


def write_row(row: list[Json], shape: RowShape) -> bytes:
    """Return the DataRow message for the cells `row` of a result of this `shape`."""
    parts, sized = [], INT32.pack
    for cell, (oid, binary) in zip(row, shape.columns, strict=True):
        text = type(cell) is str and not binary
        raw = cell.encode("utf-8", "surrogateescape") if text else values.write(cell, oid, binary)
        parts.append(_NULL if raw is None else sized(len(raw)) + raw)
    body = b"".join(parts)
    return _ROW.pack(b"D", len(body) + 6, len(parts)) + body
