"""Tell which tables of the session's current database hold other rows than they should, and mend them.

A table is compared by a digest that the server works out, against the one it had when it was known to hold
the wanted rows. A large table is not read again while InnoDB's time of its last write stands still, and is
mended only in the ranges of its key that differ.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from dbharness.families.mysql import tables
from dbharness.families.mysql.session import Session, quote
from dbharness.families.mysql.tables import EMPTY, Rows, Table

LARGE = 1000
_RANGE = 100


@dataclass
class _Known:
    rows: Rows
    digest: str
    ranges: dict[int, str] = field(default_factory=dict)
    last_write: str | None = None


class Contents:
    def __init__(self, session: Session, database: str) -> None:
        self._session = session
        self._database = database
        self._known: dict[Table, _Known] = {}

    def retain(self, unchanged: set[str]) -> None:
        self._known = {table: known for table, known in self._known.items() if table.name in unchanged}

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

    def differing(self, present: list[Table], wanted: Mapping[str, Rows], *, at_rest: bool) -> set[str]:
        """`at_rest` says that no transaction is open: a commit is dated by its transaction's start."""
        known = {t: k for t in present if (k := self._known.get(t)) and k.rows == wanted.get(t.name)}
        times = self._last_writes(
            [table for table, found in known.items() if len(found.rows.values) >= LARGE]
        )
        unwritten = {table for table, time in times.items() if known[table].last_write == time}
        probes = {table: table.any_row for table in present if table.name not in wanted}
        probes |= {table: table.digest for table in known if table not in unwritten}
        same = unwritten | {
            table
            for table, value in tables.evaluate(self._session, probes, again_in=self._database).items()
            if value == (known[table].digest if table in known else EMPTY)
        }
        if at_rest:
            for table in same & times.keys():
                known[table].last_write = times[table]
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
                written[table] = rows
        self._session.run(*statements)
        self._learn(written)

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

    def _last_writes(self, large: list[Table]) -> dict[Table, str]:
        # Two tables of one shape could swap their names unseen.
        shapes = Counter(table.columns for table in large)
        timed = {table.name: table for table in large if table.is_timed and shapes[table.columns] == 1}
        found = tables.last_writes(self._session, self._database, timed)
        return {table: found[name] for name, table in timed.items() if name in found}


def _range_of(key: int) -> int:
    """As DIV does it, towards zero."""
    return key // _RANGE if key >= 0 else -(-key // _RANGE)
