"""Turn an Arrow result into text, for a cassette's preview, for `cassettes show` and for comparing.

pyarrow is imported only when a function is called, since it is an optional dependency.
"""

from __future__ import annotations

from typing import Any

from dbharness.errors import require

_ROWS, _WIDTH = 20, 60


def _table(blob_or_table: Any) -> Any:
    if isinstance(blob_or_table, bytes):
        return require("pyarrow", "adbc").ipc.open_stream(blob_or_table).read_all()
    return blob_or_table


def preview(blob_or_table: Any) -> list[str]:
    """Return the first rows of `blob_or_table`, an Arrow stream or table, with one line for each."""
    table = _table(blob_or_table)
    lines = [" | ".join(cell[:_WIDTH] for cell in row) for row in grid(table.slice(0, _ROWS))]
    return [*lines, f"({table.num_rows} rows)"] if table.num_rows > _ROWS else lines


def grid(blob_or_table: Any) -> list[tuple[str, ...]]:
    """Return the column names of `blob_or_table`, an Arrow stream or table, and then every row as texts."""
    table = _table(blob_or_table)
    columns = [
        [
            _printable(name),
            *("NULL" if value is None else _printable(str(value)) for value in _values(column)),
        ]
        for name, column in zip(table.schema.names, table.columns, strict=True)
    ]
    return list(zip(*columns, strict=True))


def exact(blob: bytes) -> tuple[str, list[str]]:
    """Return the schema and each row of the Arrow stream `blob`, as texts that differ whenever they do."""
    table = _table(blob)
    heading = ", ".join(f"{field.name} {field.type}" for field in table.schema)
    return heading, [repr(list(row)) for row in zip(*map(_values, table.columns), strict=True)]


def _values(column: Any) -> list[Any]:
    pa = require("pyarrow", "adbc")
    try:
        as_text = pa.types.is_temporal(column.type) and not pa.types.is_interval(column.type)
        values: list[Any] = (column.cast(pa.string()) if as_text else column).to_pylist()
    except (ValueError, OverflowError, KeyError, NotImplementedError):
        # Python has no such value, but Arrow can print it.
        values = [
            " ".join(str(chunk.slice(at, 1)).split()) for chunk in column.chunks for at in range(len(chunk))
        ]
    return values


def _printable(text: str) -> str:
    return text if text.isprintable() else ascii(text)
