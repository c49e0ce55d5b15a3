"""Take a snapshot of one Postgres database, and restore one by changing only what differs.

If the write-ahead log names the written tables and sequences, a restore handles only those. Otherwise it
checks the schema's fingerprint and every table's checksum, repairs the schema, and rewrites the tables that
differ.

The snapshotter remembers what the database last held. That memory is true of the schema while the fingerprint
is unchanged, and of a table while its checksum is. It is updated only after a step has succeeded, so a step
that was interrupted can simply be run again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

import psycopg

from dbharness.families.postgres.reset.checksums import EMPTY, TableScanner
from dbharness.families.postgres.reset.connection import ResetConnection
from dbharness.families.postgres.reset.fingerprint import Fingerprint, FingerprintRows
from dbharness.families.postgres.reset.schema import Catalog
from dbharness.families.postgres.reset.sequences import Sequences
from dbharness.families.postgres.reset.snapshot import (
    EMPTY_SNAPSHOT,
    CannotRestoreError,
    PostgresRows,
    PostgresSnapshot,
)
from dbharness.families.postgres.reset.tables import TableAccess, TableVersions
from dbharness.families.postgres.reset.wal import File
from dbharness.families.postgres.reset.wal_reader import OWN_WRITES, DirtyRelations, RelationFiles
from dbharness.families.postgres.settings import read_settings, write_settings
from dbharness.families.reset_log import ResetLog

_SIZE_CHECK_EVERY = 64
"""How many restores pass between checks for tables that only rolled-back writes have grown."""


class PostgresSnapshotter:
    """Captures and restores one database. It calls `on_catalog_change` when the schema may have changed."""

    def __init__(
        self, connection: ResetConnection, on_catalog_change: Callable[[], None] = lambda: None
    ) -> None:
        self._connection = connection
        self._log = ResetLog("postgres", connection.session.info.dbname)
        self._on_catalog_change = on_catalog_change
        self._replica = False
        with suppress(psycopg.errors.InsufficientPrivilege):
            connection.run("SET session_replication_role = replica")
            self._replica = True
        self._catalog = Catalog(connection)
        self._known = EMPTY_SNAPSHOT
        self._versions: TableVersions = {}
        self._restores = 0
        self.bloated: set[str] = set()
        """The tables to truncate once no other transaction is open."""
        self._unread: list[str] | None = self._reload_schema()
        """The files that are not empty, until the first capture."""

    def holds(self, snapshot: PostgresSnapshot) -> bool:
        """Return whether the database holds `snapshot`, given that no transaction has written since."""
        return self._known is snapshot and not self._sequences.moved_outside_wal(snapshot.counters)

    def capture(self) -> PostgresSnapshot:
        """Return a snapshot of the database. Only the tables that have changed are read."""
        before = self._known
        schema, settings = before.schema, before.settings
        unread, self._unread = self._unread, None
        reading: FingerprintRows = []
        if unread is None:
            reading, grown = self._read_schema_and_sizes()
        else:
            grown = unread
        if not self._fingerprint.matches(reading):
            schema = self._catalog.describe()
            settings = read_settings(self._connection.session, self._connection.session.info.dbname)
            if unread is None:
                grown = self._reload_schema()
        tables = self._tables
        with tables.without_row_security():
            checksums = self._scanner.checksums(grown)
            # Another schema may give the same stored rows other columns or other text.
            changed = self._changed(checksums) if schema == before.schema else set(checksums)
            versions = {name: self._versions[name] for name in checksums.keys() - changed}
            versions |= tables.versions(changed & checksums.keys())
            rows = {name: tables.read(name) if name in changed else before.rows[name] for name in checksums}
        counters = self._sequences.read()
        if counters.keys() != before.counters.keys() or self._sequences.differ(before.counters):
            tables.touched_catalog |= self._sequences.restart_cached()
            self._connection.run(*self._sequences.setval_statements(counters))
        columns = {name: table.columns for name, table in tables.layout.tables.items() if table.populated}
        self._remember(PostgresSnapshot(schema, settings, columns, rows, counters), versions)
        return self._known

    def restore(
        self,
        wanted: PostgresSnapshot,
        template: PostgresSnapshot,
        *,
        alone: bool,
        written: set[File] | None = None,
    ) -> int | None:
        """Bring the database to `wanted`. Return the least number of transaction ids that this took, if
        known.

        `template` is the snapshot of a fresh clone. `alone` says that no other transaction is open. `written`
        has every file that was written since the last restore, if that is known.
        """
        dirty = None
        if written is not None and not self._tables.touched_catalog:
            dirty = self._files.dirty_relations(written)
        done = None
        if written is None:
            reason = "the write-ahead log cannot be used"
        elif dirty is None:
            reason = "the write-ahead log does not account for every change"
        elif not self._replica:
            reason = "the account may not set session_replication_role"
        elif not self.holds(wanted):
            reason = "the baseline has changed, or a sequence has moved outside the write-ahead log"
        else:
            reason = "a constraint refused the restored rows"
            with suppress(psycopg.IntegrityError):
                done = self._restore_dirty(dirty, wanted, alone)
        if done is None:
            self._log.debug("checking every table, because %s", reason)
        wrote, versions = done or self._restore_all(wanted, template, alone)
        indexed = set(self._tables.layout.approximate_indexes)
        if done and dirty:
            indexed &= dirty.tables.union(dirty.unlogged)
        if indexed:
            versions |= self._clear_indexes(indexed, wanted, alone)
        count_is_known = not self._tables.touched_catalog
        self._remember(wanted, {name: version for name, version in versions.items() if version[0] != EMPTY})
        return int(wrote) if count_is_known else None

    def _restore_dirty(
        self, dirty: DirtyRelations, wanted: PostgresSnapshot, alone: bool
    ) -> tuple[bool, TableVersions]:
        """Restore what the write-ahead log names. Return whether that wrote, and the tables' new versions."""
        self._log.debug("checking only what the write-ahead log names")
        self._connection.trim_prepared()
        versions = dict(self._versions)
        stale = dirty.tables | {
            name
            for name, (checksum, _) in self._tables.versions(dirty.unlogged).items()
            if checksum != versions.get(name, (EMPTY,))[0]
        }
        moved = self._sequences.setval_statements(wanted.counters, dirty.sequences)
        return self._restore_rows(stale, set(), (), wanted, versions, alone, moved), versions

    def _restore_all(
        self, wanted: PostgresSnapshot, template: PostgresSnapshot, alone: bool
    ) -> tuple[bool, TableVersions]:
        """Check and restore the schema and every table. The result is as for `_restore_dirty()`."""
        known = self._known
        reading, grown = self._read_schema_and_sizes()
        if known is not wanted and _schema_and_settings(known) != _schema_and_settings(wanted):
            self._fingerprint.invalidate()
        if not self._fingerprint.matches(reading):
            self._log.debug("restoring the schema, which may have changed")
        if not (self._fingerprint.matches(reading) or self._fingerprint.drop_new_tables(reading)):
            self._fingerprint.invalidate()
            self._catalog.repair(wanted.schema, template.schema, self._empty)
            write_settings(self._connection.session, self._connection.session.info.dbname, wanted.settings)
            grown = self._reload_schema()
        try:
            return self._restore_content(grown, wanted, template, alone)
        except psycopg.IntegrityError:
            # A constraint that is NOT VALID may be younger than some rows, and refuse them.
            if not self._catalog.drop_unvalidated(wanted.schema):
                raise
        done = self._restore_content(self._reload_schema(), wanted, template, alone)
        self._catalog.complete(wanted.schema, template.schema)
        self._reload_schema()
        return done

    def _restore_content(
        self, grown: list[str], wanted: PostgresSnapshot, template: PostgresSnapshot, alone: bool
    ) -> tuple[bool, TableVersions]:
        known, tables = self._known, self._tables
        with tables.without_row_security():
            checksums = self._scanner.checksums(grown)
            changed = self._changed(checksums)
            outdated = set() if known is wanted else _differing(known.rows, wanted.rows)
            stale = (changed | outdated) & tables.layout.tables.keys()
            views = self._stale_views(stale, wanted)
            versions = {name: version for name, version in self._versions.items() if name in wanted.rows}
            stale.difference_update(views)
            # Setting every sequence is cheaper than finding those that moved.
            moved = stale or self._sequences.differ(wanted.counters)
            setval_statements = self._sequences.setval_statements(wanted.counters) if moved else []
            wrote = self._restore_rows(stale, outdated, checksums, wanted, versions, alone, setval_statements)
            for name in views:
                self._log.debug("refreshing the materialised view %s", name)
                tables.refresh(name, populated=name in wanted.columns)
                inherited = name in template.columns and wanted.rows.get(name) == template.rows.get(name)
                if inherited and name in wanted.columns and tables.read(name).data != _data(wanted, name):
                    raise CannotRestoreError(f"materialized view {name}")
            versions |= tables.versions(name for name in views if name in wanted.columns)
        if views:
            self._reload_schema()
        return wrote, versions

    def _restore_rows(
        self,
        stale: set[str],
        outdated: set[str],
        filled: Iterable[str],
        wanted: PostgresSnapshot,
        versions: TableVersions,
        alone: bool,
        setval_statements: list[str],
    ) -> bool:
        """Restore the `stale` tables and set the sequences. Update `versions`, and return whether that wrote.

        `outdated` are the tables whose baseline has changed, and `filled` those that have rows now.
        """
        tables, sequences, rows = self._tables, self._sequences, wanted.rows
        self._restores += 1
        sizes = tables.sizes(self._scanner.used()) if self._restores % _SIZE_CHECK_EVERY == 0 else {}
        wrote = bool(stale or setval_statements)
        trims = tables.only_grown({name: versions[name] for name in (stale - outdated) & versions.keys()})
        stale = tables.affected(stale.difference(trims), filled)
        if stale or trims:
            self._log.debug("restoring the rows of %s", stale.union(trims))
        elif wrote:
            self._log.debug("restoring only sequences")
        else:
            self._log.debug("no table's rows or sequences differ")
        to_truncate = {name for name in stale if alone and tables.needs_truncate(name, rows)}
        stale -= to_truncate
        if wrote:
            tables.touched_catalog |= sequences.restart_cached(wanted.counters)
            sizes |= tables.rewrite(
                stale, trims, rows, [self._connection.prepared(OWN_WRITES), *setval_statements]
            )
        self.bloated |= {name for name, size in sizes.items() if tables.is_bloated(name, size, rows)}
        if alone:
            to_truncate, self.bloated = to_truncate | self.bloated, set()
        # The versions are read before the rows are checked, so none covers a row that is added meanwhile.
        versions |= tables.versions(stale.intersection(rows))
        to_truncate |= stale.intersection(tables.layout.approximate_indexes)
        to_truncate |= {
            name for name in stale - to_truncate if name in rows and tables.read(name) != rows[name]
        }
        if to_truncate:
            with self._connection.session.transaction() if alone else self._connection.unless_blocked():
                versions |= tables.versions(tables.truncate(to_truncate, rows).intersection(rows))
        return wrote

    def _clear_indexes(self, names: set[str], wanted: PostgresSnapshot, alone: bool) -> TableVersions:
        """Remove the dead entries of the approximate indexes of the tables `names`.

        Dead entries crowd live rows out of an approximate search. A rolled-back write leaves them too.
        """
        tables, versions = self._tables, {}
        used = {name for name, size in tables.sizes(list(names)).items() if size}
        unseeded = used.difference(wanted.rows) if alone else set()
        if unseeded:
            with tables.without_row_security(), self._connection.session.transaction():
                versions = tables.versions(tables.truncate(unseeded, wanted.rows).intersection(wanted.rows))
        tables.vacuum(used - unseeded)
        return versions

    def _read_schema_and_sizes(self) -> tuple[FingerprintRows, list[str]]:
        """Return the schema's fingerprint, and the files that are no longer empty."""
        self._connection.trim_prepared()
        *reading, (grown,) = self._connection.run(*self._fingerprint.statements(), self._scanner.size_query())
        if not self._fingerprint.matches(reading):
            self._on_catalog_change()
        return reading, grown

    def _reload_schema(self) -> list[str]:
        """Read the schema's tables and sequences again. Return the files that are not empty."""
        self._fingerprint = Fingerprint(self._connection)
        self._tables = TableAccess(self._connection, replica=self._replica)
        self._tables.touched_catalog = True
        self._sequences = Sequences(self._connection)
        self._scanner = TableScanner(self._connection, self._tables.layout)
        return list(self._connection.row(self._scanner.size_query())[0])

    def _remember(self, snapshot: PostgresSnapshot, versions: TableVersions) -> None:
        """Record that the database now holds `snapshot`."""
        if self._tables.touched_catalog:
            self._scanner = TableScanner(self._connection, self._tables.layout)
            self._files = RelationFiles(self._connection)
            self._fingerprint.accept()
            self._tables.touched_catalog = False
        self._known, self._versions = snapshot, versions

    def _changed(self, checksums: Mapping[str, int]) -> set[str]:
        return _differing(checksums, {name: checksum for name, (checksum, _) in self._versions.items()})

    def _stale_views(self, stale: set[str], wanted: PostgresSnapshot) -> list[str]:
        views = self._tables.layout.views
        return [
            view.name
            for view in views
            if view.name in stale or view.populated != (view.name in wanted.columns)
        ]

    def _empty(self, names: set[str]) -> None:
        tables = TableAccess(self._connection, replica=self._replica)
        sizes = tables.sizes([name for name in names if name in tables.layout.tables])
        tables.truncate((name for name, size in sizes.items() if size), {})


def _schema_and_settings(snapshot: PostgresSnapshot) -> tuple[object, object]:
    return snapshot.schema, snapshot.settings


def _data(snapshot: PostgresSnapshot, name: str) -> bytes:
    return snapshot.rows.get(name, PostgresRows((), b"")).data


def _differing(one: Mapping[str, object], other: Mapping[str, object]) -> set[str]:
    return {name for name in one.keys() | other.keys() if one.get(name) != other.get(name)}
