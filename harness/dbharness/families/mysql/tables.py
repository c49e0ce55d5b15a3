"""Read, compare and write the rows of a table in the session's current database.

Values are held as SQL literals that give the same stored value back. A table whose engine keeps its rows
elsewhere (MERGE, FEDERATED, CONNECT) is not listed here, because those rows need not be ours.
"""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from dbharness.families.mysql.schema import Schema
from dbharness.families.mysql.session import Session, batches, literal, quote

LOCAL_ENGINES = {"innodb", "myisam", "aria", "memory", "csv", "archive", "rocksdb"}

_OPTIONS = re.compile(r"^\) ENGINE=(\w+)(.*)", re.MULTILINE | re.DOTALL)
_TEXT = {"char", "varchar", "tinytext", "text", "mediumtext", "longtext"}


class Rows(NamedTuple):
    columns: tuple[str, ...] = ()
    key: tuple[str, ...] = ()
    """The columns of the primary key."""
    values: tuple[tuple[str, ...], ...] = ()


class Column(NamedTuple):
    name: str
    type: str
    in_key: bool

    @property
    def exact(self) -> str:
        """An expression that loses nothing: no character set conversion, and not a FLOAT's last digits."""
        if self.type in _TEXT:
            return f"CAST({quote(self.name)} AS BINARY)"
        return f"{quote(self.name)} + 0e0" if self.type == "float" else quote(self.name)


@dataclass(frozen=True)
class Table:
    name: str
    engine: str
    """`sequence` for a MariaDB sequence, whose state is its one row."""
    versioned: bool
    columns: tuple[Column, ...]
    """Without the generated ones."""

    @cached_property
    def any_row(self) -> str:
        return f"EXISTS(SELECT 1 FROM {self._source})"

    @cached_property
    def digest(self) -> str:
        """Changes with the content. `CHECKSUM TABLE` would miss a character that moved between columns."""
        values = ["''"]
        for column in self.columns:
            value = f"CAST({column.exact} AS BINARY)"
            if column.type.endswith(("text", "blob", "json")):
                values.append(f"IFNULL(SHA2({value}, 256), '-')")
            else:
                values.append(f"IFNULL(CONCAT(LENGTH({value}), ':', {value}), '-')")
        row = f"CAST(CONV(LEFT(SHA2(CONCAT({', '.join(values)}), 256), 15), 16, 10) AS UNSIGNED)"
        return f"(SELECT CONCAT(COUNT(*), ':', IFNULL(SUM({row}), 0)) FROM {self._source})"

    @property
    def _source(self) -> str:
        return quote(self.name) + (" FOR SYSTEM_TIME ALL" if self.versioned else "")

    def read(self, session: Session) -> Rows:
        exact = ", ".join(["1", *(column.exact for column in self.columns)])
        found = session.rows(f"SELECT {exact} FROM {quote(self.name)}")
        return Rows(
            tuple(column.name for column in self.columns),
            tuple(column.name for column in self.columns if column.in_key),
            tuple(tuple(map(literal, row[1:])) for row in found),
        )

    def delete(self) -> list[str]:
        if self.engine == "sequence":
            return []
        history = [f"DELETE HISTORY FROM {quote(self.name)}"] if self.versioned else []
        return [f"DELETE FROM {quote(self.name)}", *history]

    def insert(self, rows: Rows) -> list[str]:
        # Layers that are put together anew may collide on a unique key: the newer row wins.
        verb = "INSERT" if self.engine in {"sequence", "archive"} else "REPLACE"
        head = f"{verb} INTO {quote(self.name)} ({','.join(map(quote, rows.columns))}) VALUES "
        return [head + ",".join(batch) for batch in batches(f"({','.join(row)})" for row in rows.values)]


def describe(session: Session, schema: Schema, names: set[str], database: str) -> dict[str, Table]:
    """Those of the named tables and sequences whose rows are in the database."""
    if not names:
        return {}
    columns = defaultdict(list)
    for table, name, kind, key, expression in session.rows(
        "SELECT table_name, column_name, CAST(data_type AS CHAR), CAST(column_key AS CHAR), "
        f"generation_expression FROM information_schema.columns "
        f"WHERE table_schema = {literal(database)} "
        f"AND table_name IN ({', '.join(map(literal, names))}) ORDER BY ordinal_position"
    ):
        if not expression:
            columns[table].append(Column(name, kind, key == "PRI"))
    tables = {}
    for (kind, name), definition in schema.items():
        if name not in names:
            continue
        if kind == "SEQUENCE":
            tables[name] = Table(name, "sequence", False, tuple(columns[name]))
        elif kind == "TABLE" and (options := _OPTIONS.search(definition.sql)):
            engine, versioned = options[1].lower(), "WITH SYSTEM VERSIONING" in options[2]
            if engine in LOCAL_ENGINES:
                tables[name] = Table(name, engine, versioned, tuple(columns[name]))
    return tables


def evaluate(session: Session, expressions: dict[str, str]) -> dict[str, str]:
    """The value of each expression. One column holds many, as the driver is slow at describing columns."""
    texts = list(expressions.values())
    groups = (",".join(texts[at : at + 100]) for at in range(0, len(texts), 100))
    queries = (f"SELECT CAST(CONCAT_WS(',', {group}) AS CHAR)" for group in groups)
    values = [value for rows in session.run(*queries) for value in rows[0][0].split(",")]
    return dict(zip(expressions, values, strict=True))


def counters(session: Session, database: str) -> dict[str, int]:
    """Each table's next AUTO_INCREMENT value, where that is not 1."""
    rows = session.rows(
        "SELECT table_name, auto_increment FROM information_schema.tables "
        f"WHERE table_schema = {literal(database)} AND auto_increment > 1"
    )
    return {name: int(value) for name, value in rows}
