"""Read and write the rows of tables, with the user's triggers, rules and row security switched off.

`DELETE` is the quick way to empty a table, but it leaves dead rows. `TRUNCATE` leaves none, and is used once
the dead rows cost more than it does, or when they have put the restored rows out of order.
"""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from dbharness.families.postgres.reset.checksums import checksum
from dbharness.families.postgres.reset.connection import ResetConnection
from dbharness.families.postgres.reset.layout import Switch, TableLayout
from dbharness.families.postgres.reset.snapshot import PostgresRows
from dbharness.families.postgres.session import array

_PAGE = 8192
_LARGE_TABLE = 8 * _PAGE
_ROW_OVERHEAD = 32
# Checks, indexes and generated columns may call functions that count on it.
_APPLICATIONS_PATH = "SET LOCAL search_path TO DEFAULT"

TableVersions = dict[str, tuple[int, str]]
"""Each table's checksum, and the position (`ctid`) of its last row."""


class TableAccess:
    """Reads and writes the tables of one database. `replica` says that the session runs as one."""

    def __init__(self, connection: ResetConnection, *, replica: bool) -> None:
        self._connection = connection
        self._replica = replica
        self.layout = TableLayout(connection, replica=replica)
        self.touched_catalog = False
        """True once this object may have changed the schema's fingerprint."""

    @contextmanager
    def without_row_security(self) -> Iterator[None]:
        """Lift the row security that applies even to the owner. No other session sees it lifted."""
        if not self.layout.row_security_switches:
            yield
            return
        with self._switched_off(self.layout.row_security_switches):
            yield

    def read(self, name: str) -> PostgresRows:
        """Return the table's rows in physical order."""
        table = self.layout.tables[name]
        data = self._connection.copy_out(f"SELECT {', '.join(table.columns)} FROM ONLY {name}")
        return PostgresRows(table.columns, data, table.keys)

    def versions(self, names: Iterable[str]) -> TableVersions:
        """Return each table's checksum, and the position of its last row."""
        tables = [self.layout.tables[name] for name in names]
        queries = (f"SELECT {checksum(t)}, (SELECT max(ctid)::text FROM ONLY {t.name})" for t in tables)
        rows = self._connection.run(*map(self._connection.prepared_on_reuse, queries))
        return {table.name: row for table, row in zip(tables, rows, strict=True)}

    def only_grown(self, versions: TableVersions) -> dict[str, str]:
        """Find the tables that only gained rows since `versions`. Return a condition for those rows."""
        if not self._replica:
            return {}
        queries = (
            f"SELECT {checksum(self.layout.tables[n], f'ctid <= {last!r}')}"
            for n, (_, last) in versions.items()
        )
        found = zip(
            versions.items(),
            self._connection.run(*map(self._connection.prepared_on_reuse, queries)),
            strict=True,
        )
        return {name: f"ctid > {last!r}" for (name, (old, last)), (new,) in found if old == new}

    def affected(self, names: set[str], filled: Iterable[str]) -> set[str]:
        """Return `names` and, if foreign keys are checked, the `filled` tables that refer to them."""
        if self._replica:
            return names
        return names | self.layout.with_children(names).intersection(filled)

    def rewrite(
        self, names: set[str], trims: Mapping[str, str], rows: Mapping[str, PostgresRows], also: list[str]
    ) -> dict[str, int]:
        """Replace the rows of `names` with `rows`, and run the statements `also`. Return the tables' sizes.

        From each table in `trims`, only the rows that meet its condition are deleted.
        """
        conditions = {**dict.fromkeys(names, "true"), **trims}
        deletes = [f"DELETE FROM ONLY {name} WHERE {condition}" for name, condition in conditions.items()]
        if deletes and not self._replica:
            # Foreign keys are checked when a statement ends, so one statement needs no order.
            deletes = [
                f"WITH {', '.join(f'd{n} AS ({text})' for n, text in enumerate(deletes))} SELECT LIMIT 0"
            ]
        statements = [*map(self._connection.prepared_on_reuse, deletes), *also, self._size_query(conditions)]
        written = self._write(set(conditions), statements, names, rows)
        return dict(zip(conditions, written, strict=True))

    def sizes(self, names: list[str]) -> dict[str, int]:
        """Return the size of each table's file in bytes."""
        return dict(zip(names, self._connection.row(self._size_query(names))[0], strict=True))

    def truncate(self, names: Iterable[str], rows: Mapping[str, PostgresRows]) -> set[str]:
        """Truncate the tables and those that refer to them, and fill them with `rows`. Return all their
        names.
        """
        if everything := self.layout.with_children(name for name in names if self._is_table(name)):
            self.touched_catalog = True
            listed = ", ".join(f"ONLY {name}" for name in everything)
            self._write(everything, [f"TRUNCATE {listed} CASCADE", self._size_query(())], everything, rows)
        approximate_indexes = self.layout.approximate_indexes
        # Some kinds learn from the rows that they are built on, and there were none.
        if indexes := [
            index for name in everything.intersection(rows) for index in approximate_indexes.get(name, ())
        ]:
            self._connection.run(_APPLICATIONS_PATH, *(f"REINDEX INDEX {index}" for index in indexes))
        return everything

    def vacuum(self, names: set[str]) -> None:
        """Vacuum the tables, which removes the dead entries of their indexes."""
        if names:
            self.touched_catalog = True
            self._connection.run(f"VACUUM (INDEX_CLEANUP true, TRUNCATE false) {', '.join(names)}")

    def is_bloated(self, name: str, size: int, rows: Mapping[str, PostgresRows]) -> bool:
        """Return whether the table has more dead pages than truncating it would have to write."""
        if size <= _PAGE or size <= _size_allowance(rows.get(name)):
            return False
        return size > sum(_size_allowance(rows.get(other)) for other in self.layout.with_children([name]))

    def needs_truncate(self, name: str, rows: Mapping[str, PostgresRows]) -> bool:
        """Return whether a table that is deleted and filled would have to be truncated anyway."""
        if name in self.layout.approximate_indexes:
            return self._replica
        large = self._replica and name in rows and len(rows[name].data) > _LARGE_TABLE
        return large and self.is_bloated(name, 2 * _size_allowance(rows[name]), rows)

    def refresh(self, name: str, *, populated: bool) -> None:
        """Refresh a materialised view, with data or without."""
        self.touched_catalog = True
        refresh = f"REFRESH MATERIALIZED VIEW {name} WITH {'' if populated else 'NO'} DATA"
        self._connection.run(_APPLICATIONS_PATH, refresh)

    def _is_table(self, name: str) -> bool:
        return name in self.layout.tables and not self.layout.tables[name].is_view

    def _size_query(self, names: Iterable[str]) -> str:
        oids = array(self.layout.tables[name].oid for name in names)
        query = "SELECT ARRAY(SELECT pg_relation_size(o, 'main') FROM unnest($1::oid[]) o)"
        return f"{self._connection.prepared(query)}({oids})"

    def _write(
        self, written: set[str], statements: list[str], emptied: set[str], rows: Mapping[str, PostgresRows]
    ) -> list[int]:
        order, deferrals = self._fill_order(emptied.intersection(rows))
        switches = [*self.layout.trigger_switches(written), *deferrals]
        if not order and not switches:
            return list(self._connection.run(*statements)[-1][0])
        with self._switched_off(switches):
            sizes = self._connection.run("SET CONSTRAINTS ALL DEFERRED", *statements, _APPLICATIONS_PATH)[-1][
                0
            ]
            for name in order:
                columns = ", ".join(rows[name].columns)
                self._connection.copy_in(f"{name} ({columns})" if columns else name, rows[name].data)
        return list(sizes)

    def _fill_order(self, names: set[str]) -> tuple[list[str], list[Switch]]:
        """Order the tables with parents first. If they form a cycle, also return switches that defer its
        keys.
        """
        if self._replica:
            return list(names), []
        parents = {name: names.intersection(self.layout.parents[name]) - {name} for name in names}
        try:
            return list(graphlib.TopologicalSorter(parents).static_order()), []
        except graphlib.CycleError:
            keys = (self.layout.parents[name][parent] for name in names for parent in parents[name])
            return list(names), list(dict.fromkeys(switch for key in keys for switch in key))

    @contextmanager
    def _switched_off(self, switches: list[Switch]) -> Iterator[None]:
        self.touched_catalog |= bool(switches)
        with self._connection.session.transaction():
            self._connection.run(*(off for off, _ in switches))
            yield
            if switches or not self._replica:
                self._connection.run("SET CONSTRAINTS ALL IMMEDIATE", *(on for _, on in switches))


def _size_allowance(rows: PostgresRows | None) -> int:
    """Return the bytes that a table with these rows may take: enough for two copies, and a page."""
    if rows is None:
        return _PAGE
    row_count = rows.data.count(b"\n")
    return _PAGE + 2 * (len(rows.data) + _ROW_OVERHEAD * row_count)
