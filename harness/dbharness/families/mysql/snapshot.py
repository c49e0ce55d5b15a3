"""Represent the content of a MySQL database as plain values, and apply a fixture's changes to it.

Rows are merged by their primary key, column by column. Snapshots are never modified, so those that follow
each other share the rows of untouched tables. This module does no I/O.
"""

from __future__ import annotations

import json
import zlib
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from dbharness.families.layers import MappingLayer
from dbharness.families.mysql.schema import MysqlDefinition, ObjectKey, Schema
from dbharness.families.mysql.tables import MysqlRows
from dbharness.sql.mysql.qualifiers import requalify

Values = tuple[str, ...]


@dataclass(frozen=True)
class MysqlSnapshot:
    """The schema, rows and `AUTO_INCREMENT` counters of a database at one moment."""

    schema: Schema = field(default_factory=dict)
    rows: Mapping[str, MysqlRows] = field(default_factory=dict)
    """The rows of each table that has any."""
    counters: Mapping[str, int] = field(default_factory=dict)

    def moved(self, sources: Collection[str], target: str) -> MysqlSnapshot:
        """Return a copy in which each name that is qualified with one of `sources` is qualified with
        `target`.
        """
        schema = {
            key: found._replace(sql=requalify(found.sql, sources, target))
            for key, found in self.schema.items()
        }
        return replace(self, schema=schema)

    def to_bytes(self) -> bytes:
        """Serialise the snapshot, for a template."""
        return zlib.compress(json.dumps([list(self.schema.items()), self.rows, self.counters]).encode(), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> MysqlSnapshot:
        """Read what `to_bytes()` wrote."""
        schema, rows, counters = json.loads(zlib.decompress(data))
        return cls(
            {ObjectKey(*key): MysqlDefinition(*definition) for key, definition in schema},
            {
                name: MysqlRows(tuple(columns), tuple(key), tuple(map(tuple, values)))
                for name, (columns, key, values) in rows.items()
            },
            counters,
        )


def overlay(base: MysqlSnapshot, before: MysqlSnapshot, after: MysqlSnapshot) -> MysqlSnapshot:
    """Return `base` with the changes that led from `before` to `after`."""
    if base is before:
        return after
    schema_changes = MappingLayer.between(before.schema, after.schema)
    schema = schema_changes.apply(base.schema)
    rows, counters = {}, {}
    for key in {*base.schema, *after.schema}:
        if not key.has_rows:
            continue
        name = key.name
        own, old, new = (snapshot.rows.get(name, MysqlRows()) for snapshot in (base, before, after))
        if key in after.schema and old != new:
            # The layer's rows need their table, even if the layer that made it is gone.
            schema.setdefault(key, after.schema[key])
        if key not in schema:
            continue
        if old != new and key.kind == "SEQUENCE":
            own = new
        elif old != new:
            own = _merge(own, old, new, reshaped=key in schema_changes.changed)
        if own.values:
            rows[name] = own
        counter = _overlay_counter(name, base, before, after)
        if counter > 1:
            counters[name] = counter
    return MysqlSnapshot(_without_orphan_triggers(schema), rows, counters)


def _overlay_counter(table: str, base: MysqlSnapshot, before: MysqlSnapshot, after: MysqlSnapshot) -> int:
    counter = base.counters.get(table, 1)
    if before.counters.get(table) == after.counters.get(table):
        return counter
    return max(counter, after.counters.get(table, 1))


def _without_orphan_triggers(schema: Schema) -> Schema:
    tables = {key.name for key in schema if key.kind == "TABLE"}
    return {key: found for key, found in schema.items() if not found.table or found.table in tables}


def _merge(own: MysqlRows, old: MysqlRows, new: MysqlRows, *, reshaped: bool) -> MysqlRows:
    shape = own
    if not own.columns or (reshaped and new.columns):
        shape = new
    mine, was, now = (Counter(_project(rows, shape.columns)) for rows in (own, old, new))
    places = [shape.columns.index(column) for column in shape.key]
    if not places:
        return shape._replace(values=tuple((mine - (was - now) + (now - was)).elements()))

    def keyed(rows: Counter[Values]) -> dict[Values, Values]:
        return {tuple(row[place] for place in places): row for row in rows}

    merged, known, wanted = keyed(mine), keyed(was), keyed(now)
    for gone in known.keys() - wanted.keys():
        merged.pop(gone, None)
    for key, row in wanted.items():
        if key not in known:
            merged[key] = row
        elif key in merged:
            # Only the columns that the fixture changed take the fixture's value.
            values = zip(merged[key], known[key], row, strict=True)
            merged[key] = tuple(kept if before == after else after for kept, before, after in values)
    return shape._replace(values=tuple(merged.values()))


def _project(rows: MysqlRows, columns: tuple[str, ...]) -> tuple[Values, ...]:
    if rows.columns == columns:
        return rows.values
    named = (dict(zip(rows.columns, row, strict=True)) for row in rows.values)
    return tuple(tuple(row.get(column, "DEFAULT") for column in columns) for row in named)
