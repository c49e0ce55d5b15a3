"""A database's content as plain values, and the layers that fixtures add to it. No I/O.

Everything is keyed by name and free of object ids, so a state fits any clone of the template.
Nothing is changed once it is made.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from dbharness.families.layers import MappingLayer
from dbharness.families.postgres.settings import Settings

K = TypeVar("K")
V = TypeVar("V")
_NULL = rb"\N"


class CannotRestoreError(Exception):
    """The state cannot be reached in place. The message names what stands in the way."""


@dataclass(frozen=True)
class PostgresDefinition:
    """One object of the schema."""

    create: str | None
    """`None` if it comes with another object, or is of a kind that only a clone brings back."""
    detail: str | None
    """What the catalog says of it beyond `create`."""
    drop: str = field(compare=False)
    table: str | None = field(compare=False)
    """The table whose rows could make `create` fail."""
    order: int = field(compare=False)


@dataclass(frozen=True)
class PostgresRows:
    """A table's rows in physical order, in the text format of `COPY`."""

    columns: tuple[str, ...]
    data: bytes
    keys: tuple[tuple[str, ...], ...] = field(default=(), compare=False)
    """The columns of each unique index."""

    def lines(self, columns: tuple[str, ...]) -> list[bytes]:
        """The rows with just these columns. One that the table lacks is null."""
        lines = self.data.split(b"\n")[:-1]
        if columns == self.columns:
            return lines
        rows = (dict(zip(self.columns, line.split(b"\t"), strict=False)) for line in lines)
        return [b"\t".join(row.get(column, _NULL) for column in columns) for row in rows]


Schema = Mapping[str, PostgresDefinition]
SequenceValues = Mapping[str, tuple[int, bool]]
"""`last_value` and `is_called` of each sequence."""


@dataclass(frozen=True)
class PostgresSnapshot:
    schema: Schema
    settings: Settings
    columns: Mapping[str, tuple[str, ...]]
    """Of each table and each populated materialised view."""
    rows: Mapping[str, PostgresRows]
    """Of those that are not empty."""
    counters: SequenceValues


EMPTY_SNAPSHOT = PostgresSnapshot({}, {}, {}, {}, {})


@dataclass(frozen=True, eq=False)
class PostgresLayer:
    """The step from one state to another, which can be taken from a third as well."""

    before: PostgresSnapshot
    after: PostgresSnapshot
    transactions: set[str]
    """The identities of the transactions that the fixture left open. A reset spares them."""

    def apply(self, snapshot: PostgresSnapshot) -> PostgresSnapshot:
        if snapshot == self.before:
            return self.after
        before, after = self.before, self.after
        columns = _patch(snapshot.columns, before.columns, after.columns)
        rows = {}
        for table, names in columns.items():
            versions = [each.rows.get(table, PostgresRows(names, b"")) for each in (snapshot, before, after)]
            if (merged := _merge(names, *versions)).data:
                rows[table] = merged
        schema = _patch(snapshot.schema, before.schema, after.schema)
        lost = after.columns.keys() - columns.keys()
        return PostgresSnapshot(
            {key: item for key, item in schema.items() if item.table not in lost},
            _patch(snapshot.settings, before.settings, after.settings),
            columns,
            rows,
            _patch(snapshot.counters, before.counters, after.counters),
        )


def _patch(base: Mapping[K, V], before: Mapping[K, V], after: Mapping[K, V]) -> dict[K, V]:
    return MappingLayer.between(before, after).apply(base)


def _merge(
    columns: tuple[str, ...], base: PostgresRows, before: PostgresRows, after: PostgresRows
) -> PostgresRows:
    """Take from `base` the rows that went and those whose key a new row has. Append the new rows."""
    if base == before and after.columns == columns:
        return after
    shared = tuple(name for name in before.columns if name in after.columns and name in base.columns)
    gone = Counter(before.lines(shared))
    new = []
    for line, same in zip(after.lines(columns), after.lines(shared), strict=True):
        if gone[same] > 0:
            gone[same] -= 1
        else:
            new.append(line)
    added = PostgresRows(columns, _join(new), after.keys or base.keys)
    clashes = set()
    for key in added.keys:
        taken = {value for value in added.lines(key) if _NULL not in value.split(b"\t")}
        clashes |= {number for number, value in enumerate(base.lines(key)) if value in taken}
    kept = []
    for number, (line, same) in enumerate(zip(base.lines(columns), base.lines(shared), strict=True)):
        if gone[same] > 0:
            gone[same] -= 1
        elif number not in clashes:
            kept.append(line)
    return replace(added, data=_join(kept + new))


def _join(lines: list[bytes]) -> bytes:
    return b"".join(line + b"\n" for line in lines)
