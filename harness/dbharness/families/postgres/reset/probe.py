"""Find the tables whose rows have changed, without a trigger and without reading the rows.

A table's stamp is a hash of its file's number and of the transactions that wrote its visible rows, in
physical order. Every committed write changes it. A table whose file is empty needs no scan at all.
"""

from __future__ import annotations

from dbharness.families.postgres.reset.layout import Layout, Table
from dbharness.families.postgres.reset.link import Link
from dbharness.families.postgres.session import array

EMPTY = 1
"""The stamp of any table without rows."""
_BATCH = 50
_MAY_STAT = "SELECT has_function_privilege('pg_stat_file(text, boolean)', 'EXECUTE')"
# The first takes half the time, as it opens no table, but few accounts may use it.
_BY_PATH = "pg_relation_filepath(o)", "(pg_stat_file(f, true)).size IS DISTINCT FROM 0"
_BY_OID = "o::text", "pg_relation_size(f::oid, 'main') > 0"


def stamp(table: Table, condition: str = "true") -> str:
    return _hash(f"ARRAY(SELECT xmin FROM ONLY {table.name} WHERE {condition})", str(table.oid))


class Probe:
    """Good for as long as no table gets another file."""

    def __init__(self, link: Link, layout: Layout) -> None:
        self._link = link
        locate, has_grown = _BY_PATH if link.row(_MAY_STAT)[0] else _BY_OID
        self._sizing = f"SELECT ARRAY(SELECT f FROM unnest($1::text[]) f WHERE {has_grown})"
        self._tables = {table.oid: table for table in layout.tables.values() if table.populated}
        files = link.run(f"SELECT {locate}, o FROM unnest({array(self._tables)}::oid[]) o")
        self._blank = {file: self._tables[oid] for file, oid in files}
        self._blank_files = array(self._blank)
        self._used: list[Table] = []
        self._batches: list[str] = []
        self._loose: list[str] = []

    def sizing(self) -> str:
        """A statement whose one value is the argument for `stamps`."""
        return f"{self._link.prepared(self._sizing)}({self._blank_files})"

    def stamps(self, grown: list[str]) -> dict[str, int]:
        """The stamps of the tables that have rows."""
        if grown:
            self._add([self._blank.pop(file) for file in grown])
        rows = self._link.run(*map(self._link.prepared, [*self._batches, *self._loose]))
        return {self._tables[oid].name: value for oid, value in rows}

    def used(self) -> list[str]:
        return [table.name for table in self._used]

    def _add(self, tables: list[Table]) -> None:
        """Planning a scan costs more than running it, so newcomers get their own until a batch is full."""
        self._blank_files = array(self._blank)
        self._used += tables
        while len(waiting := self._used[len(self._batches) * _BATCH :]) >= _BATCH:
            self._batches.append(_scan(waiting[:_BATCH]))
            self._loose, tables = [], waiting[_BATCH:]
        self._loose += [_scan(tables)] if tables else []


def _scan(tables: list[Table]) -> str:
    # An xid cannot be sorted, so grouping by one keeps the rows in their order.
    rows = " UNION ALL ".join(f"SELECT '{table.oid}'::xid, xmin FROM ONLY {table.name}" for table in tables)
    value = _hash("array_agg(version)", "tag::text::oid")
    return f"SELECT tag::text::oid, {value} FROM ({rows}) versions (tag, version) GROUP BY tag"


def _hash(versions: str, oid: str) -> str:
    return f"hash_array_extended({versions}, pg_relation_filenode({oid})::int8)"
