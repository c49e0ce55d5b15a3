"""Fetch from a recorded ADBC result as the driver manager fetches from a live one: once, and batch by batch.

If an error ended the recorded result, it is raised at the same point again.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from dbharness.adbc import failures, replies
from dbharness.cassette.model import Reply

Row = tuple[Any, ...]

_CONSUMED = "Result set has been closed or consumed"
_CLOSED = "Attempt to read from a stream that has already been closed"


class RecordedRows:
    """The position in the result that `reply` holds."""

    def __init__(self, reply: Reply) -> None:
        self.rownumber = 0
        self._reply = reply
        self._stream: Any = None
        self._bare: Any = None
        self._given_away = self._closed = False
        self._columns: list[Any] = []
        self._next = self._size = 0

    @property
    def _reader(self) -> Any:
        if self._given_away:
            raise failures.invalid_state(_CONSUMED)
        if self._stream is None:
            self._stream = replies.reader_of(self._reply)
        return self._stream

    def _end(self, kind: str = "then") -> None:
        """Raise the error that ended the result, if one did."""
        if self._reply.lines and (stored := self._reply.lines[0].get(kind)):
            raise failures.unpack(stored)

    def _has_row(self) -> bool:
        while self._next >= self._size:
            try:
                batch = self._reader.read_next_batch()
            except StopIteration:
                break
            self._columns, self._next, self._size = batch.columns, 0, batch.num_rows
        else:
            return True
        self._end()
        return False

    @property
    def description(self) -> list[Row]:
        """Return the DB-API description of the columns."""
        source = (
            self._reader if self._stream is not None or self._given_away else replies.reader_of(self._reply)
        )
        return [(field.name, field.type, None, None, None, None, None) for field in source.schema]

    def fetchone(self) -> Row | None:
        """Return the next row, or `None` at the end."""
        if not self._has_row():
            return None
        row = tuple([column[self._next].as_py() for column in self._columns])
        self._next += 1
        self.rownumber += 1
        return row

    def fetchmany(self, size: int) -> list[Row]:
        """Return up to `size` rows."""
        rows: list[Row] = []
        while len(rows) < size and (row := self.fetchone()) is not None:
            rows.append(row)
        return rows

    def fetchall(self) -> list[Row]:
        """Return the remaining rows."""
        rows: list[Row] = []
        while self._has_row():
            start, left = self._next, self._size - self._next
            values = [(column[start:] if start else column).to_pylist() for column in self._columns]
            rows += zip(*values, strict=True) if values else [()] * left
            self._next = self._size
            self.rownumber += left
        return rows

    def fetch_arrow_table(self) -> Any:
        """Return the unread batches as a pyarrow Table."""
        table = self._reader.read_all()
        self._end()
        return table

    def fetch_df(self) -> Any:
        """Return the unread batches as a pandas DataFrame."""
        return self.fetch_arrow_table().to_pandas()

    def fetch_polars(self) -> Any:
        """Return the result as a Polars DataFrame."""
        import polars

        return polars.DataFrame(self.fetch_arrow())

    def fetch_record_batch(self) -> Any:
        """Return a pyarrow RecordBatchReader of the unread batches."""
        reader, kind = self._reader, replies.arrow().RecordBatchReader
        if self._bare is None and "then" in replies.facts(self._reply):
            self._bare = kind.from_batches(reader.schema, self._failing(reader))
        elif self._bare is None:
            self._bare = kind.from_stream(reader)  # Unlike an IPC reader, this one can be closed.
        return self._bare

    def _failing(self, reader: Any) -> Iterator[Any]:
        for batch in reader:
            if self._closed:
                raise replies.arrow().ArrowInvalid(_CLOSED)
            yield batch
        self._end("then_arrow")

    def fetch_arrow(self) -> Any:
        """Return the result as an Arrow C stream handle. Nothing can be fetched afterwards."""
        from adbc_driver_manager import ArrowArrayStreamHandle

        if self._stream is not None:
            raise failures.invalid_state(_CONSUMED)
        handle = ArrowArrayStreamHandle()
        self.fetch_record_batch()._export_to_c(handle.address)
        self._given_away = True
        return handle

    def close(self) -> None:
        """Close the reader that `fetch_record_batch` gave, unless `fetch_arrow` took it."""
        if self._bare is not None and not self._given_away:
            self._closed = True
            self._bare.close()


READER = replies.ReplyCodec(replies.of_reader, lambda reply: RecordedRows(reply).fetch_record_batch())
