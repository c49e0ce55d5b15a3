"""Read a keyspace's schema and rows, and restore them.

The schema is read with `DESCRIBE`, which needs Cassandra 4.0 or newer, and the rows are read as JSON.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any

from dbharness.families.admin import OWN_PREFIX
from dbharness.families.cassandra.cql import quote
from dbharness.families.reset_log import ResetLog

MARK = f"{OWN_PREFIX}mark"
"""An unused type that is in each keyspace of ours."""

Content = Mapping[tuple[str, str], Any]
"""Each element's `CREATE` statement, by its kind and its name as CQL; and each table's `rows`, as JSON."""

_NAME = r'"(?:[^"]|"")+"|\w+'
_COUNTER = re.compile(rf"^\s+({_NAME}) counter\b", re.MULTILINE)


def exists(session: Any, keyspace: str) -> bool:
    """Return whether the keyspace exists."""
    query = "SELECT keyspace_name FROM system_schema.keyspaces WHERE keyspace_name = %s"
    return bool(list(session.execute(query, [keyspace])))


def schema(session: Any, keyspace: str) -> dict[tuple[str, str], Any]:
    """Return the `CREATE` statement of each element of the keyspace, by its kind and name."""
    described = session.execute(f"DESCRIBE KEYSPACE {quote(keyspace)}")
    return {(kind, name): statement for _, kind, name, statement in described}


def read(session: Any, keyspace: str) -> Content:
    """Return the keyspace's schema, and the rows of the tables that have any."""
    content = schema(session, keyspace)
    for table in tables(content):
        rows = session.execute(f"SELECT JSON * FROM {quote(keyspace)}.{table}")
        if found := sorted(row for (row,) in rows):
            content["rows", table] = found
    return content


def tables(content: Content) -> list[str]:
    """Return the names of the tables in `content`, as they are written in CQL."""
    return [name for kind, name in content if kind == "table"]


def restore(session: Any, keyspace: str, wanted: Content, found: Content) -> None:
    """Change the keyspace from the content `found` to the content `wanted`.

    An added element is dropped. A changed one may have dependants, so the whole keyspace is then made again.
    """
    log = ResetLog("cassandra", keyspace)
    if wanted == found:
        log.debug("nothing differs from the baseline")
    prefix = f"{quote(keyspace)}."
    elements = {key: statement for key, statement in found.items() if key[0] != "rows"}
    if any(wanted.get(key, statement) != statement for key, statement in elements.items()):
        log.debug("creating the keyspace again, because an element of its schema was altered")
        session.execute(f"DROP KEYSPACE {quote(keyspace)}")
        found = elements = {}
    for kind, name in reversed(elements):
        if (kind, name) not in wanted:
            log.debug("dropping the %s %s", kind, name)
            session.execute(f"DROP {kind.replace('_', ' ').upper()} {prefix}{name}")
    for key, statement in wanted.items():
        if key[0] != "rows" and key not in elements:
            log.debug("creating the %s %s", *key)
            session.execute(statement)
    for table in tables(wanted):
        rows = wanted.get(("rows", table), [])
        if rows != found.get(("rows", table), []):
            log.debug("restoring the rows of %s", table)
            if ("rows", table) in found:
                session.execute(f"TRUNCATE {prefix}{table}")
            counters = {_column(name) for name in _COUNTER.findall(wanted["table", table])}
            for row in rows:
                session.execute(_write(prefix + table, row, counters))


def _write(table: str, row: str, counters: set[str]) -> str:
    if not counters:
        return f"INSERT INTO {table} JSON {_literal(row)} DEFAULT UNSET"
    values = {_column(name): value for name, value in json.loads(row).items() if value is not None}
    added = (f"{name} = {name} + {values[name]}" for name in sorted(counters & values.keys()))
    keys = (
        f"{name} = fromJson({_literal(json.dumps(it))})"
        for name, it in values.items()
        if name not in counters
    )
    return f"UPDATE {table} SET {', '.join(added)} WHERE {' AND '.join(keys)}"


def _column(name: str) -> str:
    return name if name.startswith('"') else quote(name)


def _literal(text: str) -> str:
    return "'{}'".format(text.replace("'", "''"))
