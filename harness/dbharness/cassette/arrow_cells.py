"""Change values inside an Arrow stream, at any depth, keeping its types and its batches.

We walk each column down to its plain arrays, give each value to the change as text, and rebuild only the
arrays in which something changed. Importing this module needs pyarrow.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dbharness.cassette import values
from dbharness.cassette.arrow import preview
from dbharness.cassette.model import Reply
from dbharness.cassette.text_change import TextChange, in_number
from dbharness.errors import require
from dbharness.sql.lexeme import to_bytes

pa = require("pyarrow", "adbc")

ChangeFor = Callable[[str | None], TextChange | None]

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_MOMENT = values.Value("timestamp", "sql_zoned", "1970-01-01 00:00:00.000000000Z", 0, 0)
_DATE = values.Value("timestamp", "date", "1970-01-01", 0)


def rewrite(reply: Reply, change_for: ChangeFor, typed: bool) -> Reply:
    """Return `reply` with its Arrow data changed.

    `change_for` gets the name of each column and nested field, or `None` for the column names themselves, and
    returns the change to apply there, if any. With `typed`, numbers, timestamps and dates are changed too.
    """
    reader = pa.ipc.open_stream(reply.blob)
    schema, rename = reader.schema, change_for(None) or str
    renamed = pa.schema([field.with_name(rename(field.name)) for field in schema], schema.metadata)
    changed, batches = renamed.names != schema.names, []
    for batch in reader:
        old = batch.columns
        new = [
            _ArrayRewriter(change_for, typed).array(*pair, None)
            for pair in zip(old, schema.names, strict=True)
        ]
        changed |= any(a is not b for a, b in zip(old, new, strict=True))
        batches.append(pa.RecordBatch.from_arrays(new, schema=renamed) if new else batch)
    if not changed:
        return reply
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, renamed) as writer:
        for batch in batches:
            writer.write_batch(batch)
    shown = preview(pa.Table.from_batches(batches, renamed)) if reply.preview else ()
    return replace(reply, blob=sink.getvalue().to_pybytes(), preview=shown)


class _ArrayRewriter:
    """Rewrites arrays. Each method returns the very array that it was given if nothing in it changes."""

    def __init__(self, change_for: ChangeFor, typed: bool) -> None:
        self._change_for, self._typed = change_for, typed

    def array(self, array: Any, name: str, outer: TextChange | None) -> Any:
        kind, change = array.type, self._change_for(name) or outer
        if isinstance(kind, pa.BaseExtensionType):
            storage = array.storage
            new = self.array(storage, name, outer)
            return array if new is storage else pa.ExtensionArray.from_storage(kind, new)
        if pa.types.is_dictionary(kind):
            words = array.dictionary
            new = self.array(words, name, outer)
            if new is words:
                return array
            return pa.DictionaryArray.from_arrays(array.indices, new, ordered=kind.ordered)
        if kind.num_fields:
            return self._nested(array, name, change)
        return array if change is None else self._plain(array, change)

    def _nested(self, array: Any, name: str, change: TextChange | None) -> Any:
        kind = array.type
        if pa.types.is_struct(kind) or pa.types.is_union(kind):
            old = [array.field(index) for index in range(kind.num_fields)]
            new = [self.array(child, field.name, change) for child, field in zip(old, kind, strict=True)]
        else:
            old = [array.run_ends, array.values] if pa.types.is_run_end_encoded(kind) else [array.values]
            new = [*old[:-1], self.array(old[-1], name, change)]
        if all(a is b for a, b in zip(old, new, strict=True)):
            return array
        return pa.Array.from_buffers(kind, len(array), array.buffers()[: kind.num_buffers], children=new)

    def _plain(self, array: Any, change: TextChange) -> Any:
        kind, types = array.type, pa.types
        stored, convert = kind, None
        if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
            convert = change
        elif "binary" in str(kind):
            convert = _for_bytes(change, kind.byte_width if types.is_fixed_size_binary(kind) else None)
        elif not self._typed:
            return array
        elif types.is_timestamp(kind):
            stored, convert = pa.int64(), _for_times(change, _NANOSECONDS[kind.unit], _MOMENT)
        elif types.is_date32(kind):
            stored, convert = pa.int32(), _for_times(change, values.DAY, _DATE)
        elif (
            types.is_integer(kind)
            or types.is_float32(kind)
            or types.is_float64(kind)
            or types.is_decimal(kind)
        ):
            convert = _for_numbers(change)
        else:
            return array
        old = array.view(stored).to_pylist()
        new = [value if value is None else convert(value) for value in old]
        return array if new == old else pa.array(new, stored).view(kind)


def _for_numbers(change: TextChange) -> Callable[[Any], Any]:
    return lambda value: in_number(value, change)


def _for_bytes(change: TextChange, width: int | None) -> Callable[[Any], Any]:
    def convert(value: bytes) -> bytes:
        if len(value) == 16 and (spelled := change(value.hex())) != value.hex() and values.parse(spelled):
            return bytes.fromhex(spelled)
        new = to_bytes(change(value.decode("utf-8", "surrogateescape")))
        return new if width in (None, len(new)) else bytes(len(value))

    return convert


def _for_times(change: TextChange, unit: int, like: values.Value) -> Callable[[Any], Any]:
    def convert(value: int) -> int:
        try:
            old = values.spell(value * unit, like)
        except OverflowError:
            return value
        if (new := change(old)) == old:
            return value
        return parsed.number // unit if (parsed := values.parse(new)) else 0

    return convert
