"""Arrow results, as a reviewer sees them."""

from __future__ import annotations

from typing import Any

_ROWS, _WIDTH = 20, 60


def preview(blob_or_table: Any) -> list[str]:
    """The first rows as a table, one line each."""
    import pyarrow

    table = blob_or_table
    if isinstance(table, bytes):
        table = pyarrow.ipc.open_stream(table).read_all()
    first = table.slice(0, _ROWS)
    columns = [[_cell(name), *_cells(column)] for name, column in zip(first.schema.names, first.columns, strict=True)]
    lines = [" | ".join(row) for row in zip(*columns, strict=True)]
    return [*lines, f"({table.num_rows} rows)"] if table.num_rows > _ROWS else lines


def _cells(column: Any) -> list[str]:
    try:
        return ["NULL" if value is None else _cell(str(value)) for value in column.to_pylist()]
    except (ValueError, OverflowError, KeyError, NotImplementedError):
        return [_cell(f"<{column.type}>")] * len(column)


def _cell(text: str) -> str:
    return (text if text.isprintable() else ascii(text))[:_WIDTH]
