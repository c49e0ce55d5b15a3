"""Tell from the server's statistics which tables cannot have been written, so that a reset need not read
them.

InnoDB keeps the time of each table's last committed write, in memory and to the second. It forgets that time
when the table is created again or leaves its cache, and a table that was used stays in the cache until the
server closes it. The server's counts of statements show whether any table may have been closed, changed or
truncated.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from dbharness.families.mysql.session import MysqlAdminSession, literal
from dbharness.families.mysql.tables import LARGE, MysqlRows, MysqlTable

_DEFINING = "'Com_crea', 'Com_alte', 'Com_drop', 'Com_rena'"
_CLOSING = "'Com_flus', 'Com_opti', 'Com_anal', 'Com_repa', 'Com_chec', 'Com_back'"
_STEM = "LEFT(variable_name, 8)"
_SUMS = ", ".join(
    f"CAST(SUM(IF({condition}, variable_value, 0)) AS UNSIGNED)"
    for condition in (
        f"{_STEM} IN ({_DEFINING})",
        f"{_STEM} IN ({_DEFINING}, {_CLOSING}) OR variable_name = 'Table_open_cache_overflows'",
        "variable_name = 'Com_truncate'",
    )
)
# One column holds all the values, as the driver is slow at describing columns.
_MARIADB = (
    f"SELECT CONCAT_WS(',', {_SUMS}) FROM information_schema.global_status "
    f"WHERE {_STEM} IN ({_DEFINING}, {_CLOSING}, 'Com_trun', 'Table_op')"
)
_MYSQL = f"SHOW GLOBAL STATUS WHERE {_STEM} IN ({_DEFINING})"
_ALONE = "SELECT IF(GET_LOCK({0}, 0), IS_FREE_LOCK({1}), GET_LOCK({1}, 0) * 0)".format(
    "'dbharness:first'", "'dbharness:others'"
)
_TABLES = (
    "SELECT CONCAT_WS(',', IFNULL(auto_increment, 1), IFNULL(update_time, ''), "
    "IFNULL(TIMESTAMPDIFF(SECOND, update_time, NOW()), 0), IFNULL(table_rows > 0, 0), table_name) "
    "FROM information_schema.tables WHERE table_schema = {} "
    "AND (auto_increment > 1 OR update_time IS NOT NULL OR table_rows > 0)"
)


class LastWrite(NamedTuple):
    """The time of a table's last write, and how many seconds ago that was."""

    time: str
    """The time as text. It is empty if the server has forgotten it, although the table has rows."""
    age: int


_NEVER = LastWrite("never", 0)


@dataclass(frozen=True)
class Activity:
    """One reading of the server's statistics for a database."""

    changes: int | None
    """How many statements on the server could change a schema, apart from our setting of counters."""
    epoch: int | None
    """A count that stays the same while no table is closed or changed. Only MariaDB is asked for it."""
    truncations: int | None
    """How many TRUNCATE statements the server has run. They do not change the time of a last write."""
    alone: bool
    """True if no other process of the harness uses the server."""
    counters: dict[str, int]
    """Each table's next AUTO_INCREMENT value, where that is not 1."""
    writes: dict[str, LastWrite]
    """The last write of each table that shows a sign of one."""


def read(session: MysqlAdminSession, database: str) -> Activity:
    """Return the server's present statistics for `database`, in one round trip."""
    listing = _TABLES.format(literal(database))
    # Two readings: one that meets a connection as it closes counts its statements twice, or not at all.
    if session.is_mariadb:
        query = " UNION ALL ".join([listing, _MARIADB, _MARIADB, _ALONE])
        *tables, (first,), (second,), (alone,) = session.prepared(query)
        sums = [[int(value) for value in text.split(",")] for text in (first, second)]
    else:
        (*tables,), ((alone,),), *readings = session.run(listing, _ALONE, _MYSQL, _MYSQL)
        sums = [[sum(int(row[1]) for row in rows)] if rows else [] for rows in readings]
    own = session.counters_set, session.counters_set, session.truncations
    changes, epoch, truncations = (_agreed_count(*values) for values in zip_longest(*sums, own))
    counters, writes = {}, {}
    for (text,) in tables:
        counter, time, age, has_rows, name = text.split(",", 4)
        if int(counter) > 1:
            counters[name] = int(counter)
        if time or has_rows == "1":
            writes[name] = LastWrite(time, int(age))
    return Activity(changes, epoch, truncations, alone == "1", counters, writes)


def _agreed_count(first: int | None, second: int | None, own: int) -> int | None:
    """Return the count without this session's own statements, if the two readings agree."""
    if first is None or first != second:
        return None
    return first - own


class WriteTimes:
    """Remembers the rows that each table was last found to hold, and the time of its last write then."""

    def __init__(self) -> None:
        self._found: dict[MysqlTable, tuple[MysqlRows | None, str]] = {}
        self._epoch: int | None = None
        self._truncations: int | None = None
        self._intact: set[MysqlTable] = set()
        """The tables that were not truncated since their check, while the count is `_truncations`."""

    def retain(self, unchanged: set[str]) -> None:
        """Forget all tables but those named in `unchanged`, whose definitions are the same as before."""
        self._found = {table: found for table, found in self._found.items() if table.name in unchanged}
        self._intact &= self._found.keys()

    def unwritten(self, activity: Activity, wanted: Mapping[str, MysqlRows]) -> set[MysqlTable]:
        """Return the tables that still hold the wanted rows, unless they were truncated."""
        if activity.epoch is None or activity.epoch != self._epoch:
            # A time that is the same was not forgotten, but two tables of one shape may have swapped names.
            large = [table for table, (rows, _) in self._found.items() if rows and len(rows.values) >= LARGE]
            shapes = Counter(table.columns for table in large)
            self._found = {table: self._found[table] for table in large if shapes[table.columns] == 1}
        # FLUSH STATUS may set the count back, and moves the epoch.
        counts = activity.epoch, activity.truncations
        if None in counts or counts != (self._epoch, self._truncations):
            self._intact.clear()
        self._epoch, self._truncations = counts
        return {
            table
            for table, (rows, time) in self._found.items()
            if activity.writes.get(table.name, _NEVER).time == time and rows == wanted.get(table.name)
        }

    def may_be_truncated(self, table: MysqlTable) -> bool:
        """Return whether the table may have been truncated since its rows were checked."""
        return table not in self._intact

    def not_truncated(self, tables: Iterable[MysqlTable]) -> None:
        """Remember that the tables were found not to have been truncated."""
        self._intact.update(tables)

    def forget(self, names: Collection[str]) -> None:
        """Forget the named tables, so that the next reset checks them."""
        for table in [table for table in self._found if table.name in names]:
            del self._found[table]

    def record(
        self,
        activity: Activity,
        tables: Iterable[MysqlTable],
        wanted: Mapping[str, MysqlRows],
        oldest: int | None,
    ) -> None:
        """Remember that the tables were found to hold the wanted rows after `activity` was read.

        A commit gets the time of its transaction's start. So a time counts only if no later write can repeat
        it. That depends on `oldest`, the age in seconds of the oldest open transaction, if it is known.
        """
        for table in tables:
            rows, write = wanted.get(table.name), activity.writes.get(table.name, _NEVER)
            settled = oldest is not None and write.age > oldest + 1
            if table.has_write_time and (settled or (write is _NEVER and rows is None)):
                self._found[table] = rows, write.time
                self._intact.add(table)
