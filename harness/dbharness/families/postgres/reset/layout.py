"""Read from the catalog what a reset must know to empty and fill a schema's tables.

That is their columns and unique keys, the foreign keys between them, and the triggers, rules and row security
that must be switched off while they are written.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from dbharness.families.postgres.reset.connection import FIRST_USER_OID, ResetConnection

_TABLES = f"""
SELECT c.oid::regclass::text, c.oid, relkind = 'm', relispopulated,
       relrowsecurity AND row_security_active(c.oid),
       ARRAY(SELECT quote_ident(attname) FROM pg_attribute
             WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
             ORDER BY attnum),
       (SELECT json_agg(ARRAY(SELECT quote_ident(attname) FROM pg_attribute
                              WHERE attrelid = c.oid AND attnum = ANY (indkey[:indnkeyatts - 1])))
        FROM pg_index WHERE indrelid = c.oid AND indisunique AND indexprs IS NULL AND indpred IS NULL)
FROM pg_class c WHERE c.oid >= {FIRST_USER_OID} AND relkind IN ('r', 'm') AND relpersistence <> 't'
ORDER BY c.oid
"""
_APPROXIMATE = f"""
SELECT indrelid::regclass::text, indexrelid::regclass::text FROM pg_index, pg_class c
WHERE c.oid = indexrelid AND c.oid >= {FIRST_USER_OID} AND relam >= {FIRST_USER_OID}
"""
_LEAVES = "LATERAL (SELECT {0}::regclass UNION SELECT relid FROM pg_partition_tree({0})) {1} (name)"
_FOREIGN_KEYS = f"""
SELECT child.name::text, parent.name::text,
       CASE WHEN NOT condeferrable
            THEN format('ALTER TABLE %s ALTER CONSTRAINT %I', conrelid::regclass, conname) END
FROM pg_constraint, {_LEAVES.format("conrelid", "child")}, {_LEAVES.format("confrelid", "parent")}
WHERE contype = 'f' AND conparentid = 0
"""
_TRIGGERS_AND_RULES = f"""
SELECT leaf.name::text, enabled IN ('A', 'R'),
       format('ALTER TABLE ONLY %s DISABLE %s', relation::regclass, hook),
       format('ALTER TABLE ONLY %s ENABLE %s %s', relation::regclass,
              CASE enabled WHEN 'A' THEN 'ALWAYS' WHEN 'R' THEN 'REPLICA' END, hook)
FROM (SELECT tgrelid, format('TRIGGER %I', tgname), tgenabled FROM pg_trigger
      WHERE NOT tgisinternal OR tgconstraint = 0
      UNION ALL
      SELECT ev_class, format('RULE %I', rulename), ev_enabled FROM pg_rewrite
      WHERE oid >= {FIRST_USER_OID} AND ev_type <> '1') hooks (relation, hook, enabled),
     {_LEAVES.format("relation", "leaf")}
WHERE enabled <> 'D'
"""


@dataclass(frozen=True)
class PostgresTable:
    """A table that stores rows, or a materialised view. All names are quoted."""

    name: str
    oid: int
    is_view: bool
    populated: bool
    has_row_security: bool
    """Row security applies to this account."""
    columns: tuple[str, ...]
    keys: tuple[tuple[str, ...], ...]


Switch = tuple[str, str]
"""A statement that turns something off, and the one that turns it on again."""


class TableLayout:
    """The tables of one database, and the dependencies between them."""

    def __init__(self, connection: ResetConnection, *, replica: bool) -> None:
        """Read the catalog. `replica` says that the session runs as one, so ordinary triggers and rules are
        off.
        """
        self.tables: dict[str, PostgresTable] = {}
        for name, oid, is_view, populated, has_row_security, columns, keys in connection.run(
            connection.prepared(_TABLES)
        ):
            unique = tuple(tuple(key) for key in keys or ())
            self.tables[name] = PostgresTable(
                name, oid, is_view, populated, has_row_security, tuple(columns), unique
            )
        self.views = [table for table in self.tables.values() if table.is_view]
        self.approximate_indexes: dict[str, list[str]] = {}
        """Each table's indexes of an extension's kind, as pgvector's, whose answers may depend on history."""
        for name, index in connection.run(connection.prepared(_APPROXIMATE)):
            if name in self.tables and not self.tables[name].is_view:
                self.approximate_indexes.setdefault(name, []).append(index)
        self.parents: dict[str, dict[str, list[Switch]]] = defaultdict(dict)
        """The tables that a table refers to, each with the switches that defer its foreign keys."""
        self._children: dict[str, set[str]] = defaultdict(set)
        for child, parent, alter in connection.run(connection.prepared(_FOREIGN_KEYS)):
            if child in self.tables and parent in self.tables:
                self._children[parent].add(child)
                switches = self.parents[child].setdefault(parent, [])
                if alter:
                    switches.append((f"{alter} DEFERRABLE", f"{alter} NOT DEFERRABLE"))
        self._trigger_switches: dict[str, list[Switch]] = defaultdict(list)
        for name, as_replica, off, on in connection.run(connection.prepared(_TRIGGERS_AND_RULES)):
            if as_replica or not replica:
                self._trigger_switches[name].append((off, on))
        self.row_security_switches: list[Switch] = [
            (
                f"ALTER TABLE {name} NO FORCE ROW LEVEL SECURITY",
                f"ALTER TABLE {name} FORCE ROW LEVEL SECURITY",
            )
            for name, table in self.tables.items()
            if table.has_row_security
        ]

    def with_children(self, names: Iterable[str]) -> set[str]:
        """Return the tables, and all tables that refer to them, however indirectly."""
        found, pending = set(), list(names)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += self._children[name]
        return found

    def trigger_switches(self, names: Iterable[str]) -> list[Switch]:
        """Return the switches of the triggers and rules that would fire if these tables were written."""
        return list(dict.fromkeys(switch for name in names for switch in self._trigger_switches[name]))
