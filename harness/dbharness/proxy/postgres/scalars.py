"""Convert the binary forms of the common Postgres types to readable JSON, and back. This module does no I/O.

`SCALARS` holds a `read` and a `write` function for each type oid. On an unusual value `read` may raise or
lose something, so `values.py` checks that `write` gives the same bytes back.
"""

from __future__ import annotations

import math
import struct
import uuid
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from dbharness.cassette.model import Json
from dbharness.proxy.encoding import to_bytes, to_text

_EPOCH = datetime(2000, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_NEGATIVE = 0x4000


class Scalar(NamedTuple):
    """A type's name, its size in bytes (-1 if that varies), and its two conversions."""

    name: str
    size: int
    read: Callable[[bytes], Json]
    write: Callable[[Json], bytes]


def _integer(name: str, size: int, *, signed: bool = True) -> Scalar:
    return Scalar(
        name,
        size,
        lambda raw: int.from_bytes(raw, signed=signed),
        lambda value: int(value).to_bytes(size, signed=signed),
    )


def _float(name: str, form: struct.Struct) -> Scalar:
    def read(raw: bytes) -> Json:
        (value,) = form.unpack(raw)
        return value if math.isfinite(value) else str(value)

    return Scalar(name, form.size, read, lambda value: form.pack(float(value)))


def _text(name: str, size: int = -1) -> Scalar:
    return Scalar(name, size, to_text, to_bytes)


def _moment(raw: bytes) -> datetime:
    return _EPOCH + struct.unpack("!q", raw)[0] * _MICROSECOND  # type: ignore[no-any-return]


def _write_moment(value: str) -> bytes:
    moment = datetime.fromisoformat(value)
    if moment.tzinfo is not None:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return struct.pack("!q", (moment - _EPOCH) // _MICROSECOND)


def _read_date(raw: bytes) -> str:
    return (_EPOCH.date() + timedelta(struct.unpack("!i", raw)[0])).isoformat()


def _write_date(value: str) -> bytes:
    return struct.pack("!i", (date.fromisoformat(value) - _EPOCH.date()).days)


def _read_time(raw: bytes) -> str:
    if (moment := _moment(raw)).date() != _EPOCH.date():
        raise ValueError(raw)
    return moment.time().isoformat()


def _write_time(value: str) -> bytes:
    return _write_moment(datetime.combine(_EPOCH, time.fromisoformat(value)).isoformat())


def _read_interval(raw: bytes) -> str:
    return "{2} months {1} days {0} microseconds".format(*struct.unpack("!qii", raw))


def _write_interval(value: str) -> bytes:
    return struct.pack("!qii", *map(int, value.split()[-2::-2]))


def _read_jsonb(raw: bytes) -> str:
    if raw[:1] != b"\1":
        raise ValueError(raw)
    return to_text(raw[1:])


def _read_numeric(raw: bytes) -> str:
    count, weight, sign, scale = struct.unpack_from("!HhHH", raw)
    groups = struct.unpack(f"!{count}H", raw[8:])
    if sign not in (0, _NEGATIVE) or max(groups, default=0) > 9999 or max(abs(weight), scale) > 1000:
        raise ValueError(raw)
    digits = "0000" * max(-weight - 1, 0) + "".join(f"{group:04}" for group in groups)
    point = 4 * max(weight + 1, 0)
    whole = digits[:point].ljust(point, "0").lstrip("0") or "0"
    fraction = digits[point:].rstrip("0").ljust(scale, "0")
    text = f"{whole}.{fraction}" if fraction else whole
    return f"-{text}" if sign else text


def _write_numeric(value: str) -> bytes:
    whole, _, fraction = value.removeprefix("-").partition(".")
    padded = "0" * (-len(whole) % 4) + whole
    digits = padded + fraction + "0" * (-len(fraction) % 4)
    groups = [int(digits[at : at + 4]) for at in range(0, len(digits), 4)]
    used = [index for index, group in enumerate(groups) if group]
    weight = len(padded) // 4 - 1 - used[0] if used else 0
    groups = groups[used[0] : used[-1] + 1] if used else []
    sign = _NEGATIVE if value.startswith("-") else 0
    return struct.pack(f"!HhHH{len(groups)}H", len(groups), weight, sign, len(fraction), *groups)


SCALARS: dict[int, Scalar] = {
    16: Scalar("bool", 1, lambda raw: raw != b"\0", lambda value: bytes([value])),
    18: _text("char", 1),
    19: _text("name", 64),
    20: _integer("int8", 8),
    21: _integer("int2", 2),
    23: _integer("int4", 4),
    24: _integer("regproc", 4, signed=False),
    25: _text("text"),
    26: _integer("oid", 4, signed=False),
    114: _text("json"),
    700: _float("float4", struct.Struct("!f")),
    701: _float("float8", struct.Struct("!d")),
    1042: _text("bpchar"),
    1043: _text("varchar"),
    1082: Scalar("date", 4, _read_date, _write_date),
    1083: Scalar("time", 8, _read_time, _write_time),
    1114: Scalar("timestamp", 8, lambda raw: _moment(raw).isoformat(), _write_moment),
    1184: Scalar("timestamptz", 8, lambda raw: _moment(raw).isoformat() + "+00:00", _write_moment),
    1186: Scalar("interval", 16, _read_interval, _write_interval),
    1700: Scalar("numeric", -1, _read_numeric, _write_numeric),
    2205: _integer("regclass", 4, signed=False),
    2206: _integer("regtype", 4, signed=False),
    2950: Scalar("uuid", 16, lambda raw: str(uuid.UUID(bytes=raw)), lambda value: uuid.UUID(value).bytes),
    3802: Scalar("jsonb", -1, _read_jsonb, lambda value: b"\1" + to_bytes(value)),
}
