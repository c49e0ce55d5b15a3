"""Find the tables whose rows have changed, without a trigger and without reading the rows' values.

A table's checksum is a hash of its file's number and of the ids of the transactions that wrote its visible
rows, in physical order. Every committed write changes it. A table whose file is empty needs no scan at all.
"""

from __future__ import annotations

from dbharness.families.postgres.reset.connection import ResetConnection
from dbharness.families.postgres.reset.layout import PostgresTable, TableLayout
from dbharness.families.postgres.session import array

EMPTY = 1
"""The checksum of any table without rows."""
_BATCH = 50
_MAY_STAT = "SELECT has_function_privilege('pg_stat_file(text, boolean)', 'EXECUTE')"
# The first takes half the time, as it opens no table, but few accounts may use it.
_BY_PATH = "pg_relation_filepath(o)", "(pg_stat_file(f, true)).size IS DISTINCT FROM 0"
_BY_OID = "o::text", "pg_relation_size(f::oid, 'main') > 0"


def checksum(table: PostgresTable, condition: str = "true") -> str:
    """Return an SQL expression for the checksum of the table's rows that meet `condition`."""
    return _hash(f"ARRAY(SELECT xmin FROM ONLY {table.name} WHERE {condition})", str(table.oid))


class TableScanner:
    """Computes the checksums of all tables. It is valid until a table gets another file."""

    def __init__(self, connection: ResetConnection, layout: TableLayout) -> None:
        self._connection = connection
        locate, has_grown = _BY_PATH if connection.row(_MAY_STAT)[0] else _BY_OID
        self._size_query = f"SELECT ARRAY(SELECT f FROM unnest($1::text[]) f WHERE {has_grown})"
        self._tables = {table.oid: table for table in layout.tables.values() if table.populated}
        files = connection.run(f"SELECT {locate}, o FROM unnest({array(self._tables)}::oid[]) o")
        self._empty_tables = {file: self._tables[oid] for file, oid in files}
        self._empty_files = array(self._empty_tables)
        self._used: list[PostgresTable] = []
        self._batches: list[str] = []
        self._partial_batches: list[str] = []

    def size_query(self) -> str:
        """Return a statement whose one value lists the files that are no longer empty."""
        return f"{self._connection.prepared(self._size_query)}({self._empty_files})"

    def checksums(self, grown: list[str]) -> dict[str, int]:
        """Return the checksums of the tables that have rows. `grown` is the value of `size_query()`."""
        if grown:
            self._add([self._empty_tables.pop(file) for file in grown])
        rows = self._connection.run(*map(self._connection.prepared, [*self._batches, *self._partial_batches]))
        return {self._tables[oid].name: value for oid, value in rows}

    def used(self) -> list[str]:
        """Return the names of the tables whose files are not empty."""
        return [table.name for table in self._used]

    def _add(self, tables: list[PostgresTable]) -> None:
        """Include the tables in later scans.

        Planning a scan costs more than running it, so new tables get a scan of their own until a batch is
        full.
        """
        self._empty_files = array(self._empty_tables)
        self._used += tables
        while len(waiting := self._used[len(self._batches) * _BATCH :]) >= _BATCH:
            self._batches.append(_scan(waiting[:_BATCH]))
            self._partial_batches, tables = [], waiting[_BATCH:]
        if tables:
            self._partial_batches.append(_scan(tables))


def _scan(tables: list[PostgresTable]) -> str:
    # An xid cannot be sorted, so grouping by one keeps the rows in their order.
    rows = " UNION ALL ".join(f"SELECT '{table.oid}'::xid, xmin FROM ONLY {table.name}" for table in tables)
    value = _hash("array_agg(version)", "tag::text::oid")
    return f"SELECT tag::text::oid, {value} FROM ({rows}) versions (tag, version) GROUP BY tag"


def _hash(versions: str, oid: str) -> str:
    return f"hash_array_extended({versions}, pg_relation_filenode({oid})::int8)"
