"""Convert the data of a COPY to JSON and back. This module does no I/O.

The JSON does not show how the client cut the data into messages, so that cannot cause a miss.
"""

from __future__ import annotations

from dbharness.cassette.model import Json
from dbharness.proxy.encoding import ProtocolError, to_bytes, to_text
from dbharness.proxy.postgres import values
from dbharness.proxy.postgres.framing import INT16, PostgresFields, sized

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_START, _END = "start", "end"


def read(data: bytes, binary: bool, oids: values.Renumber = values.same) -> Json:
    """Return `data` as JSON, with its oids changed by `oids`.

    Text becomes a string. If `binary` is true, the result is a list of rows with "start" and "end" for the
    header and the trailer, or hex if the data is malformed.
    """
    if not binary:
        return to_text(data)
    items: list[Json] = [_START] if data.startswith(_HEADER) else []
    fields = PostgresFields(data.removeprefix(_HEADER))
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
    """Return the bytes for a `value` that `read` gave."""
    if isinstance(value, str):
        return to_bytes(value)
    return bytes.fromhex(value["hex"]) if isinstance(value, dict) else b"".join(map(_item, value))


def _item(item: Json) -> bytes:
    if isinstance(item, str):
        return {_START: _HEADER, _END: INT16.pack(-1)}[item]
    return INT16.pack(len(item)) + b"".join(sized(values.write(cell, values.UNKNOWN, True)) for cell in item)
