"""Convert a server's messages to the lines of a cassette, and back. This module does no I/O.

Each line is a JSON value. A row is a list, and follows a line that names the `columns`. Every other line is
an object whose first key says what it is. Acknowledgements (ParseComplete, NoData, ReadyForQuery) have no
line, because the session makes them. A reply that will not be stored may also hold `bytes`, which are whole
messages that pass unchanged.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence

from dbharness.cassette.model import Json
from dbharness.errors import CassetteError
from dbharness.proxy.encoding import ProtocolError, to_text
from dbharness.proxy.postgres import copydata, rows, values
from dbharness.proxy.postgres.framing import (
    INT16,
    INT32,
    UINT16,
    UINT32,
    Message,
    PostgresFields,
    counted,
    message,
    string,
)

Lines = list[Json]

_FIELD_NAMES = {
    "S": "severity",
    "V": "level",
    "C": "code",
    "M": "message",
    "D": "detail",
    "H": "hint",
    "P": "position",
    "p": "internal position",
    "q": "internal query",
    "W": "where",
    "s": "schema",
    "t": "table",
    "c": "column",
    "d": "type",
    "n": "constraint",
    "F": "file",
    "L": "line",
    "R": "routine",
}
_FIELD_CODES = {name: code for code, name in _FIELD_NAMES.items()}
_FLAGS = {b"s": "suspended", b"I": "empty", b"c": "copied"}
_REPORTS = {b"E": "error", b"N": "notice"}
_COPIES = {b"G": "copy in", b"H": "copy out"}
_KINDS = {name: kind for kind, name in (_FLAGS | _REPORTS | _COPIES).items()}
_UNSENT = frozenset({"status", "cancelled", "closed", "notify"})
"""Lines that tell the session what to do."""


def report(severity: str, code: str, text: str, **more: str) -> Json:
    """Return the line for an error, or for a notice if `severity` is WARNING.

    `code` is the SQLSTATE, `text` is the message, and `more` holds further fields.
    """
    fields = {"severity": severity, "level": severity, "code": code, "message": text.replace("\0", "")}
    return {"notice" if severity == "WARNING" else "error": fields | more}


def find(lines: Sequence[Json], key: str) -> Json:
    """Return the last of `lines` that has `key`, or `None`."""
    for line in reversed(lines):
        if type(line) is dict and key in line:
            return line
    return None


def read(messages: Iterable[Message], oids: values.Renumber = values.same, *, stored: bool = True) -> Lines:
    """Return the lines for `messages`, with oids changed by `oids`. Unless `stored`, rows may stay bytes."""
    lines: Lines = []
    shape = rows.RowShape()
    passing = binary_copy = False
    for kind, body in messages:
        if kind == b"D":
            lines.append(message(kind, body) if passing else rows.read_row(body, shape, oids))
        elif kind == b"C":
            lines.append({"done": to_text(body[:-1])})
        elif kind == b"T":
            line, shape = rows.read_columns(body, oids, stored)
            passing = not (stored or shape.has_oids)
            lines.append(line)
        elif kind == b"d":
            lines.append({"data": copydata.read(body, binary_copy, oids)})
        elif kind in _COPIES:
            fields = PostgresFields(body)
            binary_copy = fields.take(1) != b"\0"
            lines.append({_COPIES[kind]: len(fields.counted(INT16)), "binary": binary_copy})
        elif kind not in b"123nZK":
            lines.append(_other(kind, body, oids))
    return lines


def _other(kind: bytes, body: bytes, oids: values.Renumber) -> Json:
    fields = PostgresFields(body)
    if kind in _FLAGS:
        return {_FLAGS[kind]: True}
    if kind in _REPORTS:
        found = {}
        while field := fields.string():
            found[_FIELD_NAMES.get(field[0], field[0])] = field[1:]
        return {_REPORTS[kind]: found}
    if kind == b"S":
        return {"setting": fields.string(), "value": fields.string()}
    if kind == b"t":
        return {"parameters": [values.type_name(oids(oid)) for oid in fields.counted(UINT32)]}
    if kind == b"A":
        fields.take(4)
        return {"notify": fields.string(), "payload": fields.string()}
    if kind == b"V":
        return message(kind, body)
    raise ProtocolError(f"the server sent a message of type {kind!r}")


def write(lines: Iterable[Json], *, columns: bool = True) -> bytes:
    """Return the messages for `lines`. The RowDescription is left out if `columns` is false."""
    out: list[bytes] = []
    shape = rows.RowShape()
    line = None
    try:
        for line in lines:
            if type(line) is list:
                out.append(rows.write_row(line, shape))
            elif type(line) is bytes:
                out.append(line)
            elif "columns" in line:
                description, shape = rows.write_columns(line)
                out.append(description if columns else b"")
            elif _UNSENT.isdisjoint(line):
                out.append(_write_other(line))
    except (LookupError, ValueError, TypeError, AttributeError, OverflowError, struct.error) as error:
        raise CassetteError(
            f"A cassette holds a line that is no Postgres reply: {line!r:.200}. "
            "Record it again with --db-record=all."
        ) from error
    return b"".join(out)


def _write_other(line: dict[str, Json]) -> bytes:
    if "done" in line:
        return message(b"C", string(line["done"]))
    if "data" in line:
        return message(b"d", copydata.write(line["data"]))
    if "setting" in line:
        return message(b"S", string(line["setting"]) + string(line["value"]))
    if "parameters" in line:
        return message(b"t", counted("I", [values.type_oid(name) for name in line["parameters"]]))
    (name,) = line.keys() & _KINDS.keys()
    kind, value = _KINDS[name], line[name]
    if kind in _REPORTS:
        return message(kind, b"".join(string(_FIELD_CODES.get(k, k) + v) for k, v in value.items()) + b"\0")
    if kind in _COPIES:
        return message(
            kind, bytes([line["binary"]]) + UINT16.pack(value) + INT16.pack(line["binary"]) * value
        )
    return message(kind)


def notification(pid: int, channel: str, payload: str) -> bytes:
    """Return the message which says that the session `pid` sent `payload` on `channel`."""
    return message(b"A", INT32.pack(pid) + string(channel) + string(payload))
