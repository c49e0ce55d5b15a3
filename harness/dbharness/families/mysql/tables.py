"""Build the SQL that reads, digests and writes a MySQL table.

Values are held as SQL literals that give the same stored value back. A table whose engine keeps its rows
elsewhere (`MERGE`, `FEDERATED`, `CONNECT`) is left out, because those rows need not be ours.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from dbharness.families.mysql import json_values
from dbharness.families.mysql.session import MysqlAdminSession, Row, batches, literal, quote

LOCAL_ENGINES = {"innodb", "myisam", "aria", "memory", "csv", "archive", "rocksdb"}
EMPTY = "0"
"""What `any_row` and `digest` give for a table with no rows."""
LARGE = 1000
"""From this many rows on, a table is compared and rewritten in ranges of its key."""

_DOCUMENT_ID = "FTS_DOC_ID"
_TEXT = {"char", "varchar", "tinytext", "text", "mediumtext", "longtext"}
_INTEGERS = {"tinyint", "smallint", "mediumint", "int", "bigint"}
_SHORT = {*_INTEGERS, "decimal", "float", "double", "date", "time", "datetime", "timestamp", "year"}
_BOUNDED = {"char", "varchar", "binary", "varbinary"}
_EXPRESSIONS_A_QUERY = 100


class MysqlRows(NamedTuple):
    """The rows of a table, with each value as an SQL literal."""

    columns: tuple[str, ...] = ()
    key: tuple[str, ...] = ()
    """The columns of the primary key."""
    values: tuple[tuple[str, ...], ...] = ()


class Column(NamedTuple):
    """A column that is not generated. `counts` says that it is the `AUTO_INCREMENT` column."""

    name: str
    type: str
    in_key: bool
    counts: bool

    @property
    def exact(self) -> str:
        """An SQL expression for the value, with no character set conversion and all digits of a float."""
        if self.type in _TEXT:
            return f"CAST({quote(self.name)} AS BINARY)"
        return f"{quote(self.name)} + 0e0" if self.type == "float" else quote(self.name)

    @property
    def digest_input(self) -> str:
        """An SQL expression whose text differs for each value and NULL, and is far below a packet's size."""
        if self.type in _SHORT:
            return f"QUOTE({self.exact})"
        name = quote(self.name)
        text = f"HEX({name})" if self.type in _BOUNDED else f"SHA2(CAST({name} AS BINARY), 256)"
        if self.type == "json":  # Its text does not tell a date from a string, or a decimal from a double.
            text = f"CONCAT({text}, {json_values.size(name)})"
        return f"IFNULL({text}, '-')"


@dataclass(frozen=True, eq=False)
class MysqlTable:
    """A table or MariaDB sequence, and the SQL for it."""

    database: str
    name: str
    columns: tuple[Column, ...]
    """The columns, without the generated ones."""
    engine: str
    """`sequence` for a MariaDB sequence, whose state is its one row."""
    versioned: bool = False
    partitioned: bool = False

    @cached_property
    def path(self) -> str:
        """The quoted name, qualified with the database."""
        return f"{quote(self.database)}.{quote(self.name)}"

    @cached_property
    def any_row(self) -> str:
        """An SQL expression for whether the table has a row."""
        return f"EXISTS(SELECT 1 FROM {self._source})"

    @cached_property
    def row_hash(self) -> str:
        """An SQL expression for the hash of one row."""
        values = ", ".join(column.digest_input for column in self.columns) or "''"
        return f"CAST(CONV(LEFT(SHA2(CONCAT_WS(',', {values}), 256), 15), 16, 10) AS UNSIGNED)"

    @cached_property
    def digest(self) -> str:
        """An SQL expression for a hash of all rows.

        `CHECKSUM TABLE` would miss a character that moved from one column to the next.
        """
        return f"(SELECT IFNULL(SUM({self.row_hash}), 0) FROM {self._source})"

    @property
    def row_count(self) -> str:
        """An SQL expression for the number of rows."""
        return f"(SELECT COUNT(*) FROM {self._source})"

    @property
    def integer_key(self) -> str:
        """The name of an integer column of the primary key, if any. A table with history has none."""
        names = (column.name for column in self.columns if column.in_key and column.type in _INTEGERS)
        return "" if self.versioned else next(names, "")

    @property
    def has_write_time(self) -> bool:
        """Whether every change of its rows moves the time of its last write."""
        return self.engine == "innodb" and not self.partitioned

    @property
    def needs_truncate(self) -> bool:
        """Whether only `TRUNCATE` can empty the table for a restore.

        ARCHIVE has no DELETE, and a full-text index takes document ids only in rising order.
        """
        return self.engine == "archive" or self._has_document_ids

    @property
    def _has_document_ids(self) -> bool:
        return any(column.name == _DOCUMENT_ID for column in self.columns)

    @property
    def _source(self) -> str:
        return self.path + (" FOR SYSTEM_TIME ALL" if self.versioned else "")

    def read(self, session: MysqlAdminSession) -> MysqlRows:
        """Return the table's rows."""
        paths: dict[int, list[str]] = {at: [] for at, c in enumerate(self.columns) if c.type == "json"}
        found = self._select(session, paths)
        for number, at in enumerate(paths):
            lossy = (values[at] for values, types in found if types[number] is not None)
            paths[at] = sorted({path for text in lossy for path in json_values.leaves(text)})
        if any(paths.values()):
            found = self._select(session, paths)
        return MysqlRows(
            tuple(column.name for column in self.columns),
            tuple(column.name for column in self.columns if column.in_key),
            tuple(_literals(values, paths, types) for values, types in found),
        )

    def _select(self, session: MysqlAdminSession, paths: dict[int, list[str]]) -> list[tuple[Row, Row]]:
        """Return each row's values, and for each JSON column the types at its paths."""
        types = (json_values.types_at(quote(self.columns[at].name), paths[at]) for at in paths)
        listed = ", ".join(["1", *(column.exact for column in self.columns), *types])
        order = f" ORDER BY {_DOCUMENT_ID}" if self._has_document_ids else ""
        end = 1 + len(self.columns)
        return [(row[1:end], row[end:]) for row in session.rows(f"SELECT {listed} FROM {self.path}{order}")]

    def delete(self) -> list[str]:
        """Return the statements that delete all rows, and their history."""
        if self.engine == "sequence":
            return []
        history = [f"DELETE HISTORY FROM {self.path}"] if self.versioned else []
        return [f"DELETE FROM {self.path}", *history]

    def insert(self, rows: MysqlRows) -> list[str]:
        """Return the statements that insert `rows`."""
        # Layers that are put together anew may collide on a unique key: the newer row wins.
        verb = "INSERT" if self.engine in {"sequence", "archive"} else "REPLACE"
        head = f"{verb} INTO {self.path} ({','.join(map(quote, rows.columns))}) VALUES "
        return [head + ",".join(batch) for batch in batches(f"({','.join(row)})" for row in rows.values)]

    def counter_after(self, rows: MysqlRows) -> int | None:
        """Return the next `AUTO_INCREMENT` value of the truncated table with these rows, or `None` if
        unknown.
        """
        column = next((column for column in self.columns if column.counts), None)
        if not rows.values:
            return 1
        if column is None or column.type not in _INTEGERS or column.name not in rows.columns:
            return None
        place = rows.columns.index(column.name)
        values = [row[place] for row in rows.values]
        return None if "DEFAULT" in values else max(0, *map(integer, values)) + 1


def _literals(values: Row, paths: dict[int, list[str]], types: Row) -> tuple[str, ...]:
    literals = list(map(literal, values))
    for at, found in zip(paths, types, strict=True):
        if found is not None:
            literals[at] = json_values.exact(values[at], paths[at], found)
    return tuple(literals)


def integer(value: str) -> int:
    """Return the integer in a quoted SQL literal."""
    return int(value.strip("'"))


def describe(session: MysqlAdminSession, names: set[str], database: str) -> dict[str, MysqlTable]:
    """Return those of the named tables and sequences whose rows are in the database."""
    if not names:
        return {}
    columns = defaultdict(list)
    for table, name, kind, key, extra, expression in session.rows(
        "SELECT table_name, column_name, CAST(data_type AS CHAR), CAST(column_key AS CHAR), extra, "
        f"generation_expression FROM information_schema.columns WHERE {_among(database, names)} "
        "ORDER BY ordinal_position"
    ):
        if not expression:
            columns[table].append(Column(name, kind, key == "PRI", "auto_increment" in (extra or "")))
    tables = {}
    for name, kind, engine, options in session.rows(
        "SELECT table_name, CAST(table_type AS CHAR), LOWER(engine), create_options "
        f"FROM information_schema.tables WHERE {_among(database, names)}"
    ):
        if name not in names:  # The comparison may have ignored case.
            continue
        if kind == "SEQUENCE":
            tables[name] = MysqlTable(database, name, tuple(columns[name]), "sequence")
        elif engine in LOCAL_ENGINES:
            traits = kind == "SYSTEM VERSIONED", "partitioned" in (options or "").split()
            tables[name] = MysqlTable(database, name, tuple(columns[name]), engine, *traits)
    return tables


def evaluate(
    session: MysqlAdminSession, expressions: dict[MysqlTable, str], *, recurring: bool = False
) -> dict[MysqlTable, str]:
    """Return the value of one SQL expression for each table. A `recurring` query is prepared."""
    texts, values = list(expressions.values()), []
    for at in range(0, len(texts), _EXPRESSIONS_A_QUERY):
        # One column holds them all, as the driver is slow at describing columns.
        query = f"SELECT CAST(CONCAT_WS(',', {','.join(texts[at : at + _EXPRESSIONS_A_QUERY])}) AS CHAR)"
        values += (session.prepared(query) if recurring else session.rows(query))[0][0].split(",")
    return dict(zip(expressions, values, strict=True))


def _among(database: str, names: Collection[str]) -> str:
    return f"table_schema = {literal(database)} AND table_name IN ({', '.join(map(literal, names))})"
