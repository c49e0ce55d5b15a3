"""What the server tells of a database's tables without reading them, and when that proves one unwritten.

InnoDB keeps the second of each table's last committed write, in memory. It forgets it when the table is
made anew or leaves its cache, which a table that was used cannot do until the server closes it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dbharness.families.mysql.session import Session, literal, quote
from dbharness.families.mysql.tables import LARGE, Rows, Table

_DEFINING = "LEFT(variable_name, 8) IN ('Com_crea', 'Com_alte', 'Com_drop', 'Com_rena')"
_CLOSING = (
    "LEFT(variable_name, 8) IN ('Com_flus', 'Com_opti', 'Com_anal', 'Com_repa', 'Com_chec', 'Com_back')"
    " OR variable_name = 'Table_open_cache_overflows'"
)
_MARIADB = (
    f"SELECT CAST(SUM(IF({_DEFINING}, variable_value, 0)) AS UNSIGNED), CAST(SUM(variable_value) AS UNSIGNED)"
    f" FROM information_schema.global_status WHERE {_DEFINING} OR {_CLOSING}"
)
_MYSQL = f"SHOW GLOBAL STATUS WHERE {_DEFINING}"


class Write(NamedTuple):
    time: str
    """Empty if the server has forgotten it, and yet counts rows."""
    age: int


_NEVER = Write("never", 0)


@dataclass(frozen=True)
class Activity:
    changes: int | None
    """Counts the statements so far, on the whole server, that can change a schema."""
    epoch: int | None
    """The same while no table on the server has been closed or changed. MySQL is not asked."""
    counters: dict[str, int]
    """Each table's next AUTO_INCREMENT value, where that is not 1."""
    writes: dict[str, Write]
    """Without the tables that show no sign of a write."""


def enter(session: Session, database: str) -> Activity:
    """Also selects the database."""
    _, tables, status = session.run(
        f"USE {quote(database)}",
        "SELECT table_name, auto_increment, update_time, TIMESTAMPDIFF(SECOND, update_time, NOW()), "
        f"table_rows > 0 FROM information_schema.tables WHERE table_schema = {literal(database)} "
        "AND (auto_increment > 1 OR update_time IS NOT NULL OR table_rows > 0)",
        _MARIADB if session.is_mariadb else _MYSQL,
    )
    if session.is_mariadb:
        changes, epoch = (value and int(value) for value in status[0])
    else:
        changes, epoch = sum(int(row[1]) for row in status) if status else None, None
    counters = {name: int(value) for name, value, *_ in tables if int(value or 0) > 1}
    writes = {
        name: Write(time or "", int(age or 0)) for name, _, time, age, rows in tables if time or rows == "1"
    }
    return Activity(changes, epoch, counters, writes)


class Dates:
    """The rows that each table was last found to hold, and the time of its last write then."""

    def __init__(self) -> None:
        self._found: dict[Table, tuple[Rows | None, str]] = {}
        self._epoch: int | None = None

    def retain(self, unchanged: set[str]) -> None:
        self._found = {table: found for table, found in self._found.items() if table.name in unchanged}

    def unwritten(self, activity: Activity, wanted: Mapping[str, Rows]) -> set[Table]:
        """The tables that still hold the wanted rows, unless they were truncated."""
        if activity.epoch is None or activity.epoch != self._epoch:
            # A time that is the same was not forgotten, but two tables of one shape may have swapped names.
            large = [table for table, (rows, _) in self._found.items() if rows and len(rows.values) >= LARGE]
            shapes = Counter(table.columns for table in large)
            self._found = {table: self._found[table] for table in large if shapes[table.columns] == 1}
        self._epoch = activity.epoch
        return {
            table
            for table, (rows, time) in self._found.items()
            if activity.writes.get(table.name, _NEVER).time == time and rows == wanted.get(table.name)
        }

    def note(
        self, activity: Activity, tables: Iterable[Table], wanted: Mapping[str, Rows], oldest: int | None
    ) -> None:
        """These tables were found to hold the wanted rows after `activity` was read.

        A commit is dated by its transaction's start. So a time counts only if no later write can repeat it,
        which depends on `oldest`: the seconds for which any open transaction has run, if that is known.
        """
        for table in tables:
            rows, write = wanted.get(table.name), activity.writes.get(table.name, _NEVER)
            settled = oldest is not None and write.age > oldest + 1
            if table.is_timed and (settled or (write is _NEVER and rows is None)):
                self._found[table] = rows, write.time
