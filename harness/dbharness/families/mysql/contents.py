"""Tell which tables of the session's current database hold other rows than they should, and mend them.

A table is compared by a digest that the server works out, against the one it had when it was known to hold
the wanted rows. A table is not read again while InnoDB's time of its last write stands still. A large one is
mended only in the ranges of its key that differ.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from dbharness.families.mysql import tables
from dbharness.families.mysql.activity import Activity, Dates
from dbharness.families.mysql.session import Session, quote
from dbharness.families.mysql.tables import EMPTY, LARGE, Rows, Table

_FEW_TABLES = 10
_RANGE = 100


@dataclass
class _Known:
    rows: Rows
    digest: str
    ranges: dict[int, str] = field(default_factory=dict)
    rewritten: bool = False
    """The digest is that of the rows as the harness writes them, and will be the same the next time."""


class Contents:
    def __init__(self, session: Session, database: str) -> None:
        self._session = session
        self._database = database
        self._known: dict[Table, _Known] = {}
        self._dates = Dates()

    def retain(self, unchanged: set[str]) -> None:
        self._known = {table: known for table, known in self._known.items() if table.name in unchanged}
        self._dates.retain(unchanged)

    def forget_dates(self) -> None:
        self._dates = Dates()

    def read(self, present: list[Table]) -> dict[str, Rows]:
        """Rows that are the known ones come back as the same object."""
        rows = {}
        for table, digest in tables.evaluate(
            self._session, {table: table.digest for table in present}
        ).items():
            if digest == EMPTY:
                continue
            if table not in self._known or self._known[table].digest != digest:
                self._learn({table: table.read(self._session)})
            rows[table.name] = self._known[table].rows
        return rows

    def differing(
        self, present: list[Table], wanted: Mapping[str, Rows], activity: Activity, oldest: int | None
    ) -> set[str]:
        """`oldest` is the age in seconds of the oldest open transaction, if that is known."""
        unwritten = self._dates.unwritten(activity, wanted)
        same, probes, expected = set(), {}, {}
        for table in present:
            rows, known = wanted.get(table.name), self._known.get(table)
            if rows is None and table in unwritten:
                same.add(table)
            elif rows is None or table in unwritten:  # TRUNCATE leaves the time of the last write as it was.
                probes[table], expected[table] = table.any_row, EMPTY if rows is None else "1"
            elif known and known.rows == rows:
                probes[table], expected[table] = table.digest, known.digest
        again_in = self._database if len(probes) > _FEW_TABLES else ""
        values = tables.evaluate(self._session, probes, again_in=again_in)
        same |= {table for table, value in values.items() if value == expected[table]}
        self._dates.note(activity, same - unwritten, wanted, oldest)
        return {table.name for table in present if table not in same}

    def write(self, changed: list[Table], wanted: Mapping[str, Rows], emptied: set[str]) -> None:
        statements, written = [], {}
        for table in changed:
            rows, known = wanted.get(table.name), self._known.get(table)
            if rows and known and known.ranges and known.rows == rows and table.name not in emptied:
                statements += self._mend(table, known)
                continue
            if table.name not in emptied:
                statements += table.delete()
            if rows:
                statements += table.insert(rows)
                if not (known and known.rows == rows and known.rewritten):
                    written[table] = rows
        self._session.run(*statements)
        self._learn(written)
        for table, rows in written.items():
            self._known[table].rewritten = len(rows.values) < LARGE and not table.versioned

    def _learn(self, held: dict[Table, Rows]) -> None:
        for table, digest in tables.evaluate(self._session, {table: table.digest for table in held}).items():
            large = len(held[table].values) >= LARGE and table.integer_key
            self._known[table] = _Known(held[table], digest, self._ranges(table) if large else {})

    def _ranges(self, table: Table) -> dict[int, str]:
        rows = self._session.rows(
            f"SELECT {quote(table.integer_key)} DIV {_RANGE}, SUM({table.row_hash}) "
            f"FROM {quote(table.name)} GROUP BY 1"
        )
        return {int(number): digest for number, digest in rows}

    def _mend(self, table: Table, known: _Known) -> list[str]:
        stale = {number for number, _ in known.ranges.items() ^ self._ranges(table).items()}
        place = known.rows.columns.index(table.integer_key)
        rows = tuple(row for row in known.rows.values if _range_of(tables.integer(row[place])) in stale)
        key = quote(table.integer_key)
        deletes = [
            f"DELETE FROM {quote(table.name)} WHERE {key} DIV {_RANGE} = {number} "
            f"AND {key} BETWEEN {(number - 1) * _RANGE} AND {(number + 1) * _RANGE}"
            for number in stale
        ]
        return deletes + table.insert(known.rows._replace(values=rows))


def _range_of(key: int) -> int:
    """As DIV does it, towards zero."""
    return key // _RANGE if key >= 0 else -(-key // _RANGE)
