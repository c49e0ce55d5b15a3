"""Take a snapshot of one MySQL database, and restore one by changing only what differs.

Nothing is installed in the database: `compare()` finds every difference by querying the server. What is
remembered between calls only saves work, and is checked against the server before it is used. A restore that
was interrupted can be run again. The caller must have checked the mark, and must hold the lease.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import pymysql

from dbharness.families.mysql import activity, schema, tables
from dbharness.families.mysql.activity import Activity, WriteTimes
from dbharness.families.mysql.contents import TableContents
from dbharness.families.mysql.schema import DATABASE, MysqlDefinition, ObjectKey, Schema
from dbharness.families.mysql.session import MysqlAdminSession, code, is_blocked, quote
from dbharness.families.mysql.snapshot import MysqlSnapshot
from dbharness.families.mysql.tables import MysqlRows, MysqlTable

_SEQUENCE_RUN_OUT = 4084
_FEW_ROWS = 200


@dataclass(frozen=True)
class SnapshotDifference:
    """What differs from a snapshot: objects, and the names of tables with other rows or counters."""

    objects: set[ObjectKey]
    """The objects to drop, to create, or both."""
    rows: set[str]
    counters: set[str]
    prefer_delete: frozenset[str] = frozenset()
    """The tables for which DELETE and ALTER TABLE are quicker than TRUNCATE."""

    def __bool__(self) -> bool:
        return bool(self.objects or self.rows or self.counters)


class MysqlSnapshotter:
    """Captures, compares and restores the database `name`."""

    def __init__(self, session: MysqlAdminSession, name: str) -> None:
        self._session = session
        self._name = name
        self._contents = TableContents(session)
        self._changes: int | None = None
        self._schema: Schema = {}
        self._tables: dict[str, MysqlTable] = {}
        self._exact_definitions: dict[str, str] = {}
        self._shown_as: dict[MysqlDefinition, MysqlDefinition] = {}
        """How the server shows each definition that it words differently from the creating statement."""

    def forget(self) -> None:
        """Forget the server's statistics, since it may have restarted and begun to count again."""
        self._changes = None
        self._contents.write_times = WriteTimes()

    def capture(self) -> MysqlSnapshot:
        """Return a snapshot of the database."""
        counters = self._read_activity().counters
        for table in self._tables.values():
            if table.engine == "sequence":
                self._return_cached_values(table.path)
        rows = self._contents.read(list(self._tables.values()))
        return MysqlSnapshot(
            self._schema, rows, {name: n for name, n in counters.items() if name in self._tables}
        )

    def compare(
        self, wanted: MysqlSnapshot, *, no_transactions: bool = False, oldest: int | None = None
    ) -> SnapshotDifference:
        """Return how the database differs from `wanted`.

        `no_transactions` says that none is open on the database. `oldest` is the age of any other.
        """
        seen = self._read_activity()
        objects = self._changed_objects(wanted.schema)
        remade = {key.name for key in objects if key.has_rows}
        present = [table for name, table in self._tables.items() if name not in remade]
        counters = {t.name for t in present if seen.counters.get(t.name) != wanted.counters.get(t.name)}
        to_empty = self._tables_to_empty(counters, wanted) if no_transactions and not objects else set()
        doubtful = [table for table in present if table.name not in to_empty]
        rows = self._contents.differing(doubtful, wanted.rows, seen, oldest if no_transactions else None)
        rows |= to_empty | (remade & wanted.rows.keys())
        counters |= remade & wanted.counters.keys()
        return SnapshotDifference(objects, rows, counters, self._prefer_delete(to_empty, wanted, seen))

    def restore(self, wanted: MysqlSnapshot, difference: SnapshotDifference, *, force: bool = True) -> None:
        """Undo `difference`, which `compare()` gave for `wanted`.

        Without `force`, a counter stays as it is if an open transaction uses its table.
        """
        reset_by_truncate = self._counters_to_reset_by_truncate(wanted, difference) if force else set()
        emptied = reset_by_truncate | self._tables_that_need_truncate(difference)
        objects = difference.objects | _triggers_in_the_way(wanted, difference.rows, emptied)
        made = objects & wanted.schema.keys()
        late = {key for key in made if key.kind in {"TRIGGER", "EVENT", "READ ONLY"}}
        if objects:
            self._session.use(self._name)
        schema.drop(self._session, objects & self._schema.keys())
        schema.create(self._session, wanted.schema, made - late)
        if any(key.has_rows for key in made):
            self._read_activity()
        changed = [self._tables[name] for name in difference.rows]
        truncated = [self._tables[name] for name in emptied]
        self._contents.write(changed, wanted.rows, truncated)
        moved = (difference.counters | (emptied & wanted.counters.keys())) - reset_by_truncate
        counters = {name: wanted.counters.get(name, 1) for name in moved}
        if force:
            self._set_counters(counters, force=True)
        else:
            # One at a time, so that a table in use does not hold up the others.
            for name, value in counters.items():
                self._set_counters({name: value}, force=False)
        schema.create(self._session, wanted.schema, late)
        if made:
            self._read_activity()
            self._shown_as.update(
                {wanted.schema[key]: self._schema[key] for key in made & self._schema.keys()}
            )

    def _counters_to_reset_by_truncate(
        self, wanted: MysqlSnapshot, difference: SnapshotDifference
    ) -> set[str]:
        candidates = difference.counters - difference.prefer_delete
        return {name for name in candidates if self._truncate_resets_counter(name, wanted, difference)}

    def _tables_that_need_truncate(self, difference: SnapshotDifference) -> set[str]:
        recreated = {key.name for key in difference.objects}
        names = {name for name, table in self._tables.items() if table.needs_truncate}
        return (names & difference.rows) - recreated

    def _read_activity(self) -> Activity:
        """Return the server's statistics. Read the schema too, unless no schema on the server has changed."""
        seen = activity.read(self._session, self._name)
        if seen.changes is not None and seen.changes == self._changes:
            return seen
        self._session.use(self._name)
        now = schema.read(self._session, self._name, self._exact_definitions)
        kept = {key.name for key, found in now.items() if key.has_rows and self._schema.get(key) == found}
        new = {key.name for key in now if key.has_rows} - kept
        described = tables.describe(self._session, new, self._name)
        self._tables = {name: table for name, table in self._tables.items() if name in kept} | described
        self._contents.retain(kept)
        self._schema, self._changes = now, seen.changes
        return seen

    def _changed_objects(self, wanted: Schema) -> set[ObjectKey]:
        now = self._schema
        changed = {key for key in now if key not in wanted and key != DATABASE}
        for key, definition in wanted.items():
            if key not in now or (now[key] != definition and now[key] != self._shown_as.get(definition)):
                changed.add(key)
        # A table takes its triggers with it, and they fire in the order of their creation.
        owners = {key.name for key in changed if key.kind == "TABLE"}
        owners |= {side[key].table for side in (now, wanted) for key in changed if key in side}
        return changed | schema.triggers_of(now, owners) | schema.triggers_of(wanted, owners)

    def _tables_to_empty(self, counters: set[str], wanted: MysqlSnapshot) -> set[str]:
        """Return those of the tables with a moved counter that are best emptied whatever they hold."""
        watched = _with_triggers(wanted) & wanted.rows.keys()
        assumed = SnapshotDifference(set(), counters, counters)
        return {name for name in counters - watched if self._truncate_resets_counter(name, wanted, assumed)}

    def _prefer_delete(self, to_empty: set[str], wanted: MysqlSnapshot, seen: Activity) -> frozenset[str]:
        """Return the tables for which `DELETE` and `ALTER TABLE` are quicker than `TRUNCATE`.

        There are none while other workers run, since `ALTER TABLE` makes each of them read its schema again.
        """
        if not to_empty or not seen.alone or self._alters_slowly:
            return frozenset()
        return frozenset(
            name
            for name in to_empty - _with_triggers(wanted)
            if self._tables[name].has_write_time
            and not self._tables[name].needs_truncate
            and seen.counters.get(name, 1) - wanted.counters.get(name, 1) <= _FEW_ROWS
        )

    @cached_property
    def _alters_slowly(self) -> bool:
        """Whether the server is a MariaDB that syncs its definition files. MySQL has no such files."""
        return self._session.rows("SHOW GLOBAL VARIABLES LIKE 'sync_frm'") == (("sync_frm", "ON"),)

    def _truncate_resets_counter(
        self, name: str, wanted: MysqlSnapshot, difference: SnapshotDifference
    ) -> bool:
        """Return whether truncating and refilling the table gives the wanted counter.

        That is quicker than an `ALTER TABLE` that has to sync.
        """
        table, rows = self._tables.get(name), wanted.rows.get(name, MysqlRows())
        if table is None or table.versioned or ObjectKey("TABLE", name) in difference.objects:
            return False
        if rows.values and (name not in difference.rows or len(rows.values) > _FEW_ROWS):
            return False
        return table.counter_after(rows) == wanted.counters.get(name, 1)

    def _set_counters(self, values: dict[str, int], force: bool) -> None:
        wait = "" if force else "/*M!100300 NOWAIT */"
        statements = (
            f"ALTER TABLE {quote(self._name)}.{quote(name)} {wait} AUTO_INCREMENT = {value}"
            for name, value in values.items()
        )
        self._contents.write_times.forget(values.keys())
        try:
            self._session.run(*statements)
        except pymysql.Error as error:
            if force or not is_blocked(error):
                raise
        else:
            self._session.counters_set += len(values)

    def _return_cached_values(self, sequence: str) -> None:
        """Make a sequence's row show its next value. The row is ahead by what the server has cached."""
        try:
            value = self._session.value(f"SELECT NEXTVAL({sequence})")
            self._session.run(
                f"SET STATEMENT lock_wait_timeout = 0 FOR ALTER SEQUENCE {sequence} RESTART WITH {value}"
            )
        except pymysql.Error as error:
            if code(error) != _SEQUENCE_RUN_OUT and not is_blocked(error):
                raise


def _with_triggers(snapshot: MysqlSnapshot) -> set[str]:
    return {found.table for found in snapshot.schema.values()}


def _triggers_in_the_way(wanted: MysqlSnapshot, written: set[str], emptied: set[str]) -> set[ObjectKey]:
    """Return the triggers that the restore would fire. No setting turns them off, so they are dropped."""
    fired = {(name, "DELETE") for name in written - emptied}
    fired |= {(name, "INSERT") for name in written if name in wanted.rows}
    return {key for key, found in wanted.schema.items() if (found.table, found.event) in fired}
