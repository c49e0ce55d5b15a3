"""Read the objects of a MySQL database with `SHOW CREATE`, and drop and create them.

A schema is a mapping from each object's kind and name to the statement that creates it. The database's own
collation and its `READ ONLY` setting are treated as two more objects.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pymysql

from dbharness.families.mysql import marks
from dbharness.families.mysql.four_byte_text import exact_definition
from dbharness.families.mysql.session import PLAIN, MysqlAdminSession, Row, code, literal, quote

KINDS = (
    "DATABASE", "SEQUENCE", "TABLE", "FUNCTION", "PROCEDURE", "PACKAGE", "PACKAGE BODY",
    "VIEW", "TRIGGER", "EVENT", "READ ONLY",
)  # fmt: skip
"""The kinds of object, in the order in which they are created."""

_TABLE_KINDS = {"VIEW": "VIEW", "SEQUENCE": "SEQUENCE"}
_COUNTER = re.compile(r"^(\).*? ENGINE=\w+.*?) AUTO_INCREMENT=\d+", re.MULTILINE)
_MISSING_DEPENDENCY = {1054, 1146, 1305, 1356}


class ObjectKey(NamedTuple):
    """The kind and the name of an object."""

    kind: str
    name: str

    @property
    def has_rows(self) -> bool:
        """Whether the object stores rows. A MariaDB sequence stores its state as one."""
        return self.kind in {"TABLE", "SEQUENCE"}


class MysqlDefinition(NamedTuple):
    """The statement that creates an object, and what else is needed to create it exactly."""

    sql: str
    settings: str = ""
    """The session variables that the object remembers from its creation."""
    table: str = ""
    """For a trigger, its table. `event` and `order` also apply only to triggers."""
    event: str = ""
    order: int = 0


Schema = Mapping[ObjectKey, MysqlDefinition]
DATABASE = ObjectKey("DATABASE", "")
READ_ONLY = ObjectKey("READ ONLY", "")


def read(
    session: MysqlAdminSession, database: str, exact_definitions: dict[str, str] | None = None
) -> dict[ObjectKey, MysqlDefinition]:
    """Return the objects of `database`, without the mark. It must be the session's current database.

    `exact_definitions` caches the results of `exact_definition()`, since each call counts as a schema change.
    """
    name = literal(database)
    collation, tables, routines, events, triggers = session.run(
        f"SELECT default_collation_name FROM information_schema.schemata WHERE schema_name = {name}",
        "SHOW FULL TABLES",
        f"SELECT routine_type, routine_name FROM information_schema.routines WHERE routine_schema = {name}",
        f"SELECT event_name FROM information_schema.events WHERE event_schema = {name}",
        "SELECT trigger_name, event_object_table, event_manipulation, action_order "
        f"FROM information_schema.triggers WHERE event_object_schema = {name}",
    )
    keys = [ObjectKey(_TABLE_KINDS[kind], table) for table, kind in tables if kind in _TABLE_KINDS]
    keys += [ObjectKey(*row) for row in routines if row[1] != marks.PROCEDURE]
    keys += [ObjectKey("EVENT", row[0]) for row in events] + [
        ObjectKey("TRIGGER", row[0]) for row in triggers
    ]
    shown = session.run(*(f"SHOW CREATE {key.kind} {quote(key.name)}" for key in keys))
    schema = {key: _definition(key, rows[0]) for key, rows in zip(keys, shown, strict=True)}
    names = [table for table, kind in tables if kind not in _TABLE_KINDS]
    schema |= _tables(session, names, {} if exact_definitions is None else exact_definitions)
    for trigger, table, event, order in triggers:
        key = ObjectKey("TRIGGER", trigger)
        schema[key] = schema[key]._replace(table=table, event=event, order=int(order))
    schema[DATABASE] = MysqlDefinition(f"ALTER DATABASE COLLATE {collation[0][0]}")
    if is_read_only(session, database):
        schema[READ_ONLY] = MysqlDefinition("ALTER DATABASE READ ONLY = 1")
    return schema


def is_read_only(session: MysqlAdminSession, database: str) -> bool:
    """Return whether the database is set to `READ ONLY`. MariaDB has no such setting."""
    if session.is_mariadb or not marks.exists(session, database):
        return False
    shown: str = session.rows(f"SHOW CREATE DATABASE {quote(database)}")[0][1]
    return shown.endswith("/* READ ONLY = 1 */")


def _tables(
    session: MysqlAdminSession, names: list[str], exact_definitions: dict[str, str]
) -> dict[ObjectKey, MysqlDefinition]:
    # A conversion would spoil four-byte characters in expressions. A binary default need not be text at all.
    with session.undecoded():
        session.run("SET character_set_results = binary")
        try:
            results = session.run(*(f"SHOW CREATE TABLE {quote(name)}" for name in names))
        finally:
            if session.is_open:
                session.run("SET character_set_results = utf8mb4")
    found = {}
    for name, ((_, raw),) in zip(names, results, strict=True):
        shown = _COUNTER.sub(r"\1", raw.decode(errors="surrogateescape"), count=1)
        if shown not in exact_definitions:
            exact_definitions[shown] = exact_definition(session, name, shown)
        found[ObjectKey("TABLE", name)] = MysqlDefinition(exact_definitions[shown])
    return found


def _definition(key: ObjectKey, row: Row) -> MysqlDefinition:
    if key.kind == "SEQUENCE":
        return MysqlDefinition(row[1])
    if key.kind == "VIEW":
        return MysqlDefinition(row[1], f"collation_connection = {literal(row[3])}")
    if key.kind == "EVENT":
        _, mode, zone, sql, _, collation, *_ = row
    else:
        _, mode, sql, _, collation, *_ = row
        zone = "+00:00"
    return MysqlDefinition(
        sql,
        f"sql_mode = {literal(mode)}, time_zone = {literal(zone)}, "
        f"collation_connection = {literal(collation)}",
    )


def triggers_of(schema: Schema, tables: Iterable[str]) -> set[ObjectKey]:
    """Return the triggers on these tables."""
    names = set(tables)
    return {key for key, found in schema.items() if key.kind == "TRIGGER" and found.table in names}


def drop(session: MysqlAdminSession, keys: Iterable[ObjectKey]) -> None:
    """Drop the objects from the session's current database."""
    ordered = sorted(keys, key=lambda key: KINDS.index(key.kind), reverse=True)
    session.run(*(_dropping(key) for key in ordered if key != DATABASE))


def _dropping(key: ObjectKey) -> str:
    if key == READ_ONLY:
        return "ALTER DATABASE READ ONLY = 0"
    return f"DROP {key.kind} IF EXISTS {quote(key.name)}"


def create(session: MysqlAdminSession, schema: Schema, keys: Iterable[ObjectKey]) -> None:
    """Create the objects `keys` of `schema` in the session's current database.

    Views may need each other, so they are tried repeatedly, until only those whose tables are gone are left.
    """
    waiting = sorted(keys, key=lambda key: (KINDS.index(key.kind), schema[key].order, key.name))
    while waiting:
        failed = [key for key in waiting if not _create(session, key, schema[key])]
        if len(failed) == len(waiting):
            break
        waiting = failed


def _create(session: MysqlAdminSession, key: ObjectKey, definition: MysqlDefinition) -> bool:
    if not definition.settings:
        session.run(definition.sql)
        return True
    session.run(f"SET {definition.settings}")
    try:
        session.run(definition.sql)
    except pymysql.Error as error:
        if key.kind != "VIEW" or code(error) not in _MISSING_DEPENDENCY:
            raise
        return False
    finally:
        if session.is_open:
            session.run(f"SET {PLAIN}")
    return True
