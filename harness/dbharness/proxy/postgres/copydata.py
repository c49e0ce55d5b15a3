"""The data of a COPY as JSON, and back. No I/O. How the client cut it into messages is not kept."""

from __future__ import annotations

from dbharness.cassette.model import Json
from dbharness.proxy.encoding import to_bytes, to_text
from dbharness.proxy.postgres import values
from dbharness.proxy.postgres.messages import INT16, Fields, ProtocolError, sized

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_START, _END = "start", "end"


def read(data: bytes, binary: bool, oids: values.Renumber = values.same) -> Json:
    """Text is a string. Binary data is a list of rows, with a word for its header and its trailer."""
    if not binary:
        return to_text(data)
    items: list[Json] = [_START] if data.startswith(_HEADER) else []
    fields = Fields(data.removeprefix(_HEADER))
    try:
        while not fields.done:
            count = fields.number(INT16)
            if count < -1:
                raise ProtocolError("not a row")
            row = [values.read(fields.sized(), values.UNKNOWN, True, oids) for _ in range(count)]
            items.append(_END if count == -1 else row)
    except ProtocolError:
        return {"hex": data.hex()}
    return items


def write(value: Json) -> bytes:
    if isinstance(value, str):
        return to_bytes(value)
    return bytes.fromhex(value["hex"]) if isinstance(value, dict) else b"".join(map(_item, value))


def _item(item: Json) -> bytes:
    if isinstance(item, str):
        return {_START: _HEADER, _END: INT16.pack(-1)}[item]
    return INT16.pack(len(item)) + b"".join(sized(values.write(cell, values.UNKNOWN, True)) for cell in item)
