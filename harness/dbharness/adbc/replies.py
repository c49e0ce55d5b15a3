"""Convert what an ADBC driver returned to a cassette's `Reply`, and back.

A result is stored as an Arrow IPC stream that keeps its batches. The reply's first line holds the other
facts, such as the row count or the error that ended the result. Wherever a function takes `more`, it adds to
these.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dbharness.adbc import failures
from dbharness.cassette.arrow import preview
from dbharness.cassette.model import Json, Reply
from dbharness.cassette.storage.files import LIMIT
from dbharness.errors import NotReplayableError, require


@functools.cache
def arrow() -> Any:
    """Return pyarrow, which is imported on first use."""
    return require("pyarrow", "adbc")


def facts(reply: Reply) -> dict[str, Json]:
    """Return the first line of `reply`, or an empty dict."""
    return reply.lines[0] if reply.lines else {}


def of_batches(schema: Any, batches: Sequence[Any], **more: Json) -> Reply:
    """Return the reply for a result with this `schema` and these `batches`."""
    lines = [more] if more else []
    if not (len(schema) or batches or schema.metadata):
        return Reply(lines)
    pa = arrow()
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, schema) as writer:
        for batch in batches:
            writer.write_batch(_stable(batch))
    return Reply(lines, sink.getvalue().to_pybytes(), preview(pa.Table.from_batches(batches, schema)))


def _stable(batch: Any) -> Any:
    """Some drivers leave stray memory under a null. A copy has zeros there."""
    if any(column.null_count or column.type.num_fields for column in batch.columns):
        with contextlib.suppress(NotImplementedError):
            return batch.take(arrow().array(range(batch.num_rows), "int64"))
    return batch


def of_reader(reader: Any, **more: Json) -> Reply:
    """Read `reader` to its end or its error, and return the reply. Refuse a result that is too large."""
    batches, size = [], 0
    try:
        for batch in reader:
            batches.append(batch)
            size += batch.get_total_buffer_size()
            if size > LIMIT:
                break
    except Exception as error:
        # The cursor's methods raise the driver's error; a bare reader raises pyarrow's, which is its context.
        bare = error.__context__ if error.__suppress_context__ else None
        more |= {"then": failures.pack(error), "then_arrow": failures.pack(bare or error)}
        if None in more.values():
            raise
    if size > LIMIT:
        raise NotReplayableError(f"one of its results is larger than {LIMIT >> 20} MiB")
    return of_batches(reader.schema, batches, **more)


def of_cursor(cursor: Any) -> Reply:
    """Return the reply for the whole result that the real `cursor` holds."""
    reader = getattr(getattr(cursor, "_results", None), "reader", None)
    if not isinstance(reader, arrow().RecordBatchReader):  # It is not the driver manager's cursor.
        reader = cursor.fetch_arrow_table().to_reader()
    return of_reader(reader, **counted(cursor))


def counted(cursor: Any) -> dict[str, Json]:
    """Return the row count of the real `cursor` as facts for a reply, if it is known."""
    count = getattr(cursor, "rowcount", None)
    return {"rowcount": count} if isinstance(count, int) and count != -1 else {}


def reader_of(reply: Reply) -> Any:
    """Return a new reader of the batches in `reply`."""
    pa = arrow()
    if reply.blob is None:
        return pa.RecordBatchReader.from_batches(pa.schema([]), [])
    return pa.ipc.open_stream(pa.py_buffer(reply.blob))


@dataclass(frozen=True)
class ReplyCodec:
    """The two functions that convert one kind of return value to a reply, and back."""

    pack: Callable[[Any], Reply]
    unpack: Callable[[Reply], Any]


def _pack_schema(schema: Any, **more: Json) -> Reply:
    return Reply([{"schema": None, **more}]) if schema is None else of_batches(schema, [], **more)


def _unpack_schema(reply: Reply) -> Any:
    return None if "schema" in facts(reply) else reader_of(reply).schema


def _plain(value: Any) -> Json:
    if isinstance(value, bytes):
        return {"hex": value.hex()}
    if isinstance(value, dict):
        return {"pairs": [_plain(pair) for pair in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": _plain(list(value))}
    return [_plain(item) for item in value] if isinstance(value, list) else value


def _restored(value: Json) -> Any:
    match value:
        case {"hex": text}:
            return bytes.fromhex(text)
        case {"pairs": pairs}:
            return dict(map(_restored, pairs))
        case {"tuple": items}:
            return tuple(map(_restored, items))
    return [_restored(item) for item in value] if isinstance(value, list) else value


VALUE = ReplyCodec(
    lambda value: Reply([] if value is None else [{"value": _plain(value)}]),
    lambda reply: _restored(facts(reply).get("value")),
)
SCHEMA = ReplyCodec(_pack_schema, _unpack_schema)
PARTITIONS = ReplyCodec(
    lambda value: _pack_schema(value[1], partitions=_plain(value[0])),
    lambda reply: (_restored(facts(reply)["partitions"]), _unpack_schema(reply)),
)
