"""Find the tables whose rows have changed, without a trigger and without reading the rows.

A table's stamp is a hash of its file's number and of the transactions that wrote its visible rows, in
physical order. Every committed write changes it. A table whose file is empty needs no scan at all.
"""

from __future__ import annotations

from collections.abc import Iterable

from dbharness.families.postgres.reset.layout import Layout, Table
from dbharness.families.postgres.reset.link import Link

EMPTY = 1
"""The stamp of any table without rows."""
_BATCH = 20


def stamp(table: Table, condition: str = "true") -> str:
    versions = f"ARRAY(SELECT xmin FROM ONLY {table.name} WHERE {condition})"
    return f"hash_array_extended({versions}, pg_relation_filenode({table.oid})::int8)"


class Probe:
    def __init__(self, link: Link, layout: Layout) -> None:
        self._link = link
        self._blank = {table.oid: table for table in layout.tables.values() if table.populated}
        self._used: list[Table] = []
        self._scans: list[str] = []
        self._blank_oids = _array(self._blank)

    def sizing(self) -> str:
        """A statement whose one row is the argument for `stamps`."""
        query = "SELECT ARRAY(SELECT o FROM unnest($1::oid[]) o WHERE pg_relation_size(o, 'main') > 0)"
        return f"{self._link.prepared(query)}({self._blank_oids})"

    def stamps(self, grown: list[int]) -> dict[str, int]:
        """The stamps of the tables that have rows."""
        if grown:
            whole = len(self._used) // _BATCH
            self._used += [self._blank.pop(oid) for oid in grown if oid in self._blank]
            self._blank_oids = _array(self._blank)
            self._scans[whole:] = [
                f"SELECT concat_ws(' ', {', '.join(map(stamp, self._used[start : start + _BATCH]))})"
                for start in range(whole * _BATCH, len(self._used), _BATCH)
            ]
        rows = self._link.run(*map(self._link.prepared, self._scans))
        values = (int(value) for (text,) in rows for value in text.split())
        return {table.name: value for table, value in zip(self._used, values, strict=True) if value != EMPTY}

    def used(self) -> list[str]:
        return [table.name for table in self._used]


def _array(oids: Iterable[int]) -> str:
    return "'{" + ",".join(map(str, oids)) + "}'"
