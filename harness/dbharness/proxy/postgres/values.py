"""Convert parameters and cells to JSON, and back to the same bytes. This module does no I/O.

A value in text format is a string. A binary one is readable if its type is common, and `{"hex": ...}` if not.
Arrays and records are recognised by their structure, so no catalog is needed, and the oids inside them can be
changed.
"""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Callable

from dbharness.cassette.model import Json
from dbharness.proxy.encoding import ProtocolError, to_bytes, to_text
from dbharness.proxy.postgres.framing import INT32, UINT32, PostgresFields, sized
from dbharness.proxy.postgres.scalars import SCALARS

Renumber = Callable[[int], int]

FIRST_USER_OID = 16384
UNKNOWN, BYTEA = 0, 17
OID_TEXT = frozenset({26, 30, 1028})
"""The types whose text is oids."""
_OID_BINARY = frozenset({24, 26, 2205, 2206})
_MAY_HOLD_OIDS = OID_TEXT | _OID_BINARY | {2210, 2211, 2249, 2287}

_INTEGER_SIZES = {20: 8, 21: 2, 23: 4}
_ARRAYS = {1000: 16, 1005: 21, 1007: 23, 1009: 25, 1015: 1043, 1016: 20, 1022: 701, 1028: 26, 2951: 2950}
_NAMES = {oid: scalar.name for oid, scalar in SCALARS.items()}
_NAMES |= {oid: f"{_NAMES[element]}[]" for oid, element in _ARRAYS.items()}
_NAMES |= {UNKNOWN: "any", BYTEA: "bytea", 2249: "record", 2278: "void"}
_OIDS = {name: oid for oid, name in _NAMES.items()}

_NUMBER = re.compile(r"(?<![\w.$])[1-9][0-9]{1,9}(?![\w.])")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\udc80-\udcff]")
_DEPTH = 16


def same(number: int) -> int:
    """Return `number` unchanged. This is the `Renumber` that changes no oid."""
    return number


def type_name(oid: int) -> str | int:
    """Return the name of the type `oid` if it is a common one, and else the oid."""
    return _NAMES.get(oid, oid)


def type_oid(name: str | int) -> int:
    """Return the oid for a `name` that `type_name` gave."""
    return _OIDS[name] if isinstance(name, str) else name


def type_size(oid: int) -> int:
    """Return the size in bytes of the type `oid`, or -1 if it varies or is unknown."""
    return SCALARS[oid].size if oid in SCALARS else -1


def may_hold_oids(oid: int) -> bool:
    """Return whether a value of the type `oid` may contain oids."""
    return oid >= FIRST_USER_OID or oid in _MAY_HOLD_OIDS


def renumber(value: Json, change: Callable[[int], int | str]) -> Json:
    """Apply `change` to each whole number in `value`, also to those in text."""
    if isinstance(value, str):
        return _NUMBER.sub(lambda match: str(change(int(match[0]))), value)
    if isinstance(value, list):
        return [renumber(item, change) for item in value]
    if isinstance(value, dict) and "array" in value:
        return {**value, "array": renumber(value["array"], change)}
    return change(value) if type(value) is int else value


def read(raw: bytes | None, oid: int, binary: int, oids: Renumber = same, depth: int = 0) -> Json:
    """Return the JSON for `raw`, a value of the type `oid` in text or `binary` format.

    `oids` changes the oids in the value. `depth` counts the arrays and records around it.
    """
    if raw is None:
        return None
    if not binary:
        return renumber(to_text(raw), oids) if oid in OID_TEXT else to_text(raw)
    if _INTEGER_SIZES.get(oid) == len(raw):
        return int.from_bytes(raw, signed=True)
    if (scalar := SCALARS.get(oid)) is not None:
        try:
            value = scalar.read(raw)
            if scalar.write(value) == raw or (oid == 1700 and _is_padded(raw, scalar.write(value))):
                return oids(value) if oid in _OID_BINARY else value
        except (ValueError, OverflowError, struct.error):
            pass
        return {"hex": raw.hex()}
    if oid != BYTEA and depth < _DEPTH and raw[:1] == b"\0":
        for container in (_array, _record):
            try:
                return container(PostgresFields(raw), oids, depth + 1)
            except ProtocolError:
                continue
    text = to_text(raw)
    return {"hex": raw.hex()} if _UNPRINTABLE.search(text) else text


def _is_padded(raw: bytes, canonical: bytes) -> bool:
    """Drivers, unlike the server, may send a numeric with groups of zeros at its end."""
    return raw[2:].rstrip(b"\0") == canonical[2:].rstrip(b"\0")


def _array(fields: PostgresFields, oids: Renumber, depth: int) -> Json:
    rank, flag, element = fields.number(INT32), fields.number(INT32), fields.number(UINT32)
    if not (0 <= rank <= 6 and flag in (0, 1)):
        raise ProtocolError("not an array")
    bounds = [[fields.number(UINT32), fields.number(INT32)] for _ in range(rank)]
    cells = [fields.sized() for _ in range(math.prod(size for size, _ in bounds) if bounds else 0)]
    fields.end()
    items = [read(cell, element, True, oids, depth) for cell in cells]
    value = {"array": items, "of": type_name(oids(element))}
    if bounds != _plain_bounds(items):
        value["bounds"] = bounds
    if flag != (None in items):
        value["nulls"] = flag
    return value


def _plain_bounds(items: list[Json]) -> list[list[int]]:
    return [[len(items), 1]] if items else []


def _record(fields: PostgresFields, oids: Renumber, depth: int) -> Json:
    cells = [(fields.number(UINT32), fields.sized()) for _ in range(fields.number(UINT32))]
    fields.end()
    return {
        "record": [read(cell, oid, True, oids, depth) for oid, cell in cells],
        "of": [type_name(oids(oid)) for oid, _ in cells],
    }


def write(value: Json, oid: int, binary: int) -> bytes | None:
    """Return the bytes of `value` for the type `oid` in text or `binary` format, or `None` for NULL."""
    if value is None:
        return None
    if isinstance(value, dict):
        return bytes.fromhex(value["hex"]) if "hex" in value else _container(value)
    return SCALARS[oid].write(value) if binary and oid in SCALARS else to_bytes(value)


def _container(value: dict[str, Json]) -> bytes:
    if "record" in value:
        cells = zip(value["record"], map(type_oid, value["of"]), strict=True)
        fields = [UINT32.pack(oid) + sized(write(cell, oid, True)) for cell, oid in cells]
        return INT32.pack(len(fields)) + b"".join(fields)
    items, element = value["array"], type_oid(value["of"])
    bounds = value.get("bounds", _plain_bounds(items))
    parts = [struct.pack("!iiI", len(bounds), value.get("nulls", None in items), element)]
    parts += [struct.pack("!Ii", *bound) for bound in bounds]
    return b"".join(parts + [sized(write(item, element, True)) for item in items])
