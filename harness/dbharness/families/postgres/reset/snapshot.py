"""Represent the content of a Postgres database as plain values, and apply a fixture's changes to it.

Everything is keyed by name and holds no object id, so a snapshot fits any clone of the template. Nothing is
modified once it is made, and this module does no I/O.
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
    """A snapshot cannot be restored in place. The message names the objects that prevent it."""


@dataclass(frozen=True)
class PostgresDefinition:
    """One object of the schema."""

    create: str | None
    """The SQL that creates it. It is `None` if it comes with another object, or only with a clone."""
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
        """Return the rows with just these columns. A column that the table lacks is null."""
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
    """The schema, settings, rows and sequence values of a database at one moment."""

    schema: Schema
    settings: Settings
    columns: Mapping[str, tuple[str, ...]]
    """The columns of each table and each populated materialised view."""
    rows: Mapping[str, PostgresRows]
    """The rows of those that are not empty."""
    counters: SequenceValues


EMPTY_SNAPSHOT = PostgresSnapshot({}, {}, {}, {}, {})


@dataclass(frozen=True, eq=False)
class PostgresLayer:
    """The changes that a fixture made, as the snapshots from before and after it."""

    before: PostgresSnapshot
    after: PostgresSnapshot
    transactions: set[str]
    """The identities of the transactions that the fixture left open. A reset spares them."""

    def apply(self, snapshot: PostgresSnapshot) -> PostgresSnapshot:
        """Return `snapshot` with the fixture's changes, even if the fixture started from another."""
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
    """Return `base` without the deleted rows and those whose key a new row has, and with the new rows."""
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
