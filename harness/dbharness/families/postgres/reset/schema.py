"""Describe a Postgres schema, and bring it back to an earlier description.

`describe.sql` lists each object with the statements that create and drop it. A repair drops what differs and
creates what is missing. It counts as a success only if describing the schema again gives what was wanted.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from importlib.resources import files

import psycopg

from dbharness.families.postgres.reset.connection import FIRST_USER_OID, ResetConnection
from dbharness.families.postgres.reset.snapshot import CannotRestoreError, PostgresDefinition, Schema

_RARE = """
    pg_am pg_cast pg_collation pg_conversion pg_default_acl pg_event_trigger pg_foreign_data_wrapper
    pg_foreign_server pg_language pg_opclass pg_operator pg_opfamily pg_publication pg_publication_rel
    pg_transform pg_ts_config pg_ts_dict pg_ts_parser pg_ts_template
""".split()  # noqa: SIM905
_UNVALIDATED = re.compile(r"ALTER (TABLE|DOMAIN) .* ADD CONSTRAINT .* NOT VALID\Z", re.DOTALL)


def rare_catalogs(connection: ResetConnection) -> list[str]:
    """Return the catalogs of the objects that can be compared and perhaps dropped, but not created."""
    if connection.version >= 15:
        return [*_RARE, "pg_publication_namespace"]
    return list(_RARE)


def subscriptions(connection: ResetConnection) -> str:
    """Return a query of the database's subscriptions, with the columns that any account may read."""
    columns = "subname, subowner, subenabled, subslotname, subpublications"
    return f"SELECT ROW({columns})::text FROM pg_subscription WHERE subdbid = {connection.oid}"


class Catalog:
    """Describes and repairs the schema of one database."""

    def __init__(self, connection: ResetConnection) -> None:
        self._connection = connection
        rare = " UNION ALL ".join(
            f"SELECT tableoid, oid, x::text FROM {name} x WHERE oid >= {FIRST_USER_OID}"
            for name in rare_catalogs(connection)
        )
        text = files(__package__).joinpath("describe.sql").read_text("utf-8")
        text = re.sub(r"/\*since (\d+)(.*?)\*/", self._if_supported, text)
        self._describe = text.replace("/*rare*/", rare).replace(
            "/*subscriptions*/", subscriptions(connection)
        )
        self._original_definitions: dict[tuple[str, PostgresDefinition], PostgresDefinition] = {}

    def _if_supported(self, since: re.Match[str]) -> str:
        """Return the SQL inside a `/*since VERSION ...*/` comment if the server is new enough for it."""
        return since[2] if self._connection.version >= int(since[1]) else ""

    def describe(self) -> Schema:
        """Return the definition of every object that is neither built in nor temporary."""
        rows = self._connection.run(self._connection.prepared(self._describe))
        found = ((key, PostgresDefinition(*fields)) for key, *fields in rows)
        return {key: self._original_definitions.get((key, item), item) for key, item in found}

    def repair(self, wanted: Schema, template: Schema, empty: Callable[[set[str]], None]) -> None:
        """Drop what differs from `wanted` and create what is missing, or raise `CannotRestoreError`.

        `template` is the schema of a fresh clone. `empty` is called with the tables that get a constraint
        back, since their present rows could violate it.
        """
        present = self.describe()
        while surplus := [item for key, item in present.items() if wanted.get(key) != item]:
            self._attempt(item.drop for item in sorted(surplus, key=lambda item: -item.order))
            before, present = present, self.describe()
            if present == before:
                break
        if tables := {item.table for key, item in wanted.items() if item.table and key not in present}:
            empty(tables)
        self._create_missing(present, wanted, template)

    def drop_unvalidated(self, schema: Schema) -> bool:
        """Drop the schema's `NOT VALID` constraints, until `complete()`. Return whether it has any."""
        drops = [item.drop for item in schema.values() if _UNVALIDATED.match(item.create or "")]
        self._attempt(drops)
        return bool(drops)

    def complete(self, wanted: Schema, template: Schema) -> None:
        """Create what is missing, and leave all rows as they are."""
        self._create_missing(self.describe(), wanted, template)

    def _create_missing(self, present: Schema, wanted: Schema, template: Schema) -> None:
        if missing := [item for key, item in wanted.items() if key not in present]:
            pending = [item.create for item in sorted(missing, key=lambda item: item.order) if item.create]
            while len(failed := self._attempt(pending)) not in (0, len(pending)):
                pending = failed
            created = self.describe()
            for key in (created.keys() & wanted.keys()) - present.keys():
                # The server may print an expression that it printed itself in yet another way. Where a
                # clone could give the first spelling, that is not good enough.
                if created[key].detail == wanted[key].detail and wanted[key] != template.get(key):
                    self._original_definitions[key, created[key]] = wanted[key]
            present = {
                key: self._original_definitions.get((key, item), item) for key, item in created.items()
            }
        if wrong := sorted(key for key in {*present, *wanted} if present.get(key) != wanted.get(key)):
            raise CannotRestoreError(", ".join(wrong[:3]))

    def _attempt(self, statements: Iterable[str]) -> list[str]:
        """Run each statement, and return those that failed. One may be needless, or need a later one."""
        failed = []
        for statement in statements:
            try:
                self._connection.run(statement)
            except psycopg.Error as error:
                if isinstance(error, psycopg.errors.LockNotAvailable) or self._connection.session.closed:
                    raise
                failed.append(statement)
        return failed
