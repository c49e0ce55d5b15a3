"""Find the MySQL tables that hold other rows than they should, and rewrite them.

The server computes a digest of a table, which is compared with the digest that the table had when it was
known to hold the wanted rows. A table is not read at all while InnoDB's time of its last write is unchanged.
A large table has a digest for each range of its key, and only the ranges that differ are rewritten.

No digest is kept that may include a row which another session committed meanwhile.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from dbharness.families.mysql import tables
from dbharness.families.mysql.activity import Activity, WriteTimes
from dbharness.families.mysql.session import MysqlAdminSession, quote
from dbharness.families.mysql.tables import EMPTY, LARGE, MysqlRows, MysqlTable

_FEW_TABLES = 10
_RANGE = 100


@dataclass
class _KnownRows:
    rows: MysqlRows
    digest: str
    ranges: dict[int, str] = field(default_factory=dict)
    rewritten: bool = False
    """The digest is that of the rows as the harness writes them, and will be the same the next time."""


class TableContents:
    """Reads, compares and writes the rows of one database's tables, and remembers their digests."""

    def __init__(self, session: MysqlAdminSession) -> None:
        self._session = session
        self._known: dict[MysqlTable, _KnownRows] = {}
        self.write_times = WriteTimes()

    def retain(self, unchanged: set[str]) -> None:
        """Forget all tables but those named in `unchanged`, whose definitions are the same as before."""
        self._known = {table: known for table, known in self._known.items() if table.name in unchanged}
        self.write_times.retain(unchanged)

    def read(self, present: list[MysqlTable]) -> dict[str, MysqlRows]:
        """Return the rows of the tables that have any. Unchanged rows are the same object as before."""
        rows = {}
        for table, digest in tables.evaluate(
            self._session, {table: table.digest for table in present}
        ).items():
            if digest == EMPTY:
                continue
            if table not in self._known or self._known[table].digest != digest:
                self._known[table] = self._read(table, digest)
            rows[table.name] = self._known[table].rows
        return rows

    def differing(
        self,
        present: list[MysqlTable],
        wanted: Mapping[str, MysqlRows],
        activity: Activity,
        oldest: int | None,
    ) -> set[str]:
        """Return the names of the `present` tables that may not hold their `wanted` rows.

        `oldest` is the age in seconds of the oldest open transaction, if that is known.
        """
        unwritten = self.write_times.unwritten(activity, wanted)
        same, checks, expected = set(), {}, {}
        for table in present:
            rows, known = wanted.get(table.name), self._known.get(table)
            if table in unwritten and (rows is None or not self.write_times.may_be_truncated(table)):
                same.add(table)
            elif rows is None:
                checks[table], expected[table] = table.any_row, EMPTY
            elif table in unwritten:
                checks[table], expected[table] = table.any_row, "1"
            elif known and known.rows == rows:
                checks[table], expected[table] = table.digest, known.digest
        values = tables.evaluate(self._session, checks, recurring=len(checks) > _FEW_TABLES)
        passed = {table for table, value in values.items() if value == expected[table]}
        self.write_times.record(activity, passed - unwritten, wanted, oldest)
        self.write_times.not_truncated(passed & unwritten)
        same |= passed
        return {table.name for table in present if table not in same}

    def write(
        self, changed: list[MysqlTable], wanted: Mapping[str, MysqlRows], emptied: list[MysqlTable]
    ) -> None:
        """Truncate `emptied`, and give the `changed` tables their wanted rows."""
        statements = [f"TRUNCATE {table.path}" for table in emptied]
        without_digest: dict[MysqlTable, MysqlRows] = {}
        for table in changed:
            rows, known = wanted.get(table.name), self._known.get(table)
            if known and known.rows != rows:
                known = None
            if known and known.ranges and table not in emptied:
                statements += self._rewrite_ranges(table, known)
            elif rows and not (known and known.rewritten):
                without_digest[table] = rows
            else:
                statements += _fill_statements(table, rows, emptied)
        self.write_times.forget([table.name for table in emptied])
        self._session.run(*statements)
        self._session.truncations += len(emptied)
        if without_digest:
            self._write_and_take_digests(without_digest, emptied)

    def _write_and_take_digests(self, wanted: dict[MysqlTable, MysqlRows], emptied: list[MysqlTable]) -> None:
        """Fill the tables, and remember their digests from inside the same transaction.

        Until the commit, other sessions can add rows but not change ours. The count shows an added one.
        """
        session = self._session
        with session.transaction():
            session.run(
                *(text for table, rows in wanted.items() for text in _fill_statements(table, rows, emptied))
            )
            digests = tables.evaluate(session, {table: table.digest for table in wanted})
            ranges = {table: self._ranges(table) for table, rows in wanted.items() if _is_ranged(table, rows)}
            counts = tables.evaluate(session, {table: table.row_count for table in wanted})
        for table, rows in wanted.items():
            self._known.pop(table, None)
            if int(counts[table]) <= len(rows.values):
                repeats = len(rows.values) < LARGE and not table.versioned
                self._known[table] = _KnownRows(rows, digests[table], ranges.get(table, {}), repeats)

    def _read(self, table: MysqlTable, digest: str) -> _KnownRows:
        """Read a table whose digest was `digest`. Keep the ranges' digests only if they add up to it."""
        rows = table.read(self._session)
        ranges = self._ranges(table) if _is_ranged(table, rows) else {}
        if sum(map(int, ranges.values())) != int(digest):
            ranges = {}
        return _KnownRows(rows, digest, ranges)

    def _ranges(self, table: MysqlTable) -> dict[int, str]:
        rows = self._session.rows(
            f"SELECT {quote(table.integer_key)} DIV {_RANGE}, SUM({table.row_hash}) "
            f"FROM {table.path} GROUP BY 1"
        )
        return {int(number): digest for number, digest in rows}

    def _rewrite_ranges(self, table: MysqlTable, known: _KnownRows) -> list[str]:
        stale = {number for number, _ in known.ranges.items() ^ self._ranges(table).items()}
        place = known.rows.columns.index(table.integer_key)
        rows = tuple(row for row in known.rows.values if _range_of(tables.integer(row[place])) in stale)
        key = quote(table.integer_key)
        deletes = [
            f"DELETE FROM {table.path} WHERE {key} DIV {_RANGE} = {number} "
            f"AND {key} BETWEEN {(number - 1) * _RANGE} AND {(number + 1) * _RANGE}"
            for number in stale
        ]
        return deletes + table.insert(known.rows._replace(values=rows))


def _fill_statements(table: MysqlTable, rows: MysqlRows | None, emptied: list[MysqlTable]) -> list[str]:
    statements = []
    if table not in emptied:
        statements += table.delete()
    if rows:
        statements += table.insert(rows)
    return statements


def _is_ranged(table: MysqlTable, rows: MysqlRows) -> bool:
    return len(rows.values) >= LARGE and bool(table.integer_key)


def _range_of(key: int) -> int:
    """Return the number of the key's range. It rounds towards zero, as `DIV` does."""
    return key // _RANGE if key >= 0 else -(-key // _RANGE)
