"""One database, and what it held when the harness last looked.

`_known` is true of the schema while the fingerprint is unchanged, and of a table while its stamp is. Both are
updated only after a step has succeeded, so a step that was interrupted can simply be run again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

import psycopg

from dbharness.families.postgres.reset.counters import Sequences
from dbharness.families.postgres.reset.fingerprint import Fingerprint, Reading
from dbharness.families.postgres.reset.journal import OWN_WRITES, Files, Suspects
from dbharness.families.postgres.reset.link import Link
from dbharness.families.postgres.reset.probe import EMPTY, Probe
from dbharness.families.postgres.reset.schema import Catalog
from dbharness.families.postgres.reset.state import CannotRestoreError, Rows, State
from dbharness.families.postgres.reset.tables import Marks, Tables
from dbharness.families.postgres.reset.wal import File
from dbharness.families.postgres.settings import read_settings, write_settings

_SURVEY_EVERY = 64
"""Restores between looks at the size of tables that only rolled-back writes have grown."""


class Mirror:
    def __init__(self, link: Link, on_catalog_change: Callable[[], None] = lambda: None) -> None:
        self._link = link
        self._on_catalog_change = on_catalog_change
        self._replica = False
        with suppress(psycopg.errors.InsufficientPrivilege):
            link.run("SET session_replication_role = replica")
            self._replica = True
        self._catalog = Catalog(link)
        self._known = State({}, {}, {}, {}, {})
        self._marks: Marks = {}
        self._restores = 0
        self.bloated: set[str] = set()
        """The tables to truncate once no other transaction is open."""
        self._unread: list[str] | None = self._survey()
        """The files that are not empty, until the first capture."""

    def holds(self, state: State) -> bool:
        """Whether the database is in this state, given that no transaction has written since."""
        return self._known is state and not self._sequences.moved_silently(state.counters)

    def capture(self) -> State:
        before = self._known
        schema, settings = before.schema, before.settings
        unread, self._unread = self._unread, None
        reading, grown = self._look() if unread is None else ([], unread)
        if not self._fingerprint.matches(reading):
            schema = self._catalog.describe()
            settings = read_settings(self._link.session, self._link.session.info.dbname)
            grown = self._survey() if unread is None else unread
        tables = self._tables
        with tables.unguarded():
            stamps = self._probe.stamps(grown)
            # Another schema may give the same stored rows other columns or other text.
            changed = self._changed(stamps) if schema == before.schema else set(stamps)
            marks = {name: self._marks[name] for name in stamps.keys() - changed}
            marks |= tables.marks(changed & stamps.keys())
            rows = {name: tables.read(name) if name in changed else before.rows[name] for name in stamps}
        counters = self._sequences.read()
        if counters.keys() != before.counters.keys() or self._sequences.differ(before.counters):
            tables.touched_catalog |= self._sequences.void_caches()
            self._link.run(*self._sequences.setting(counters))
        columns = {name: table.columns for name, table in tables.layout.tables.items() if table.populated}
        self._settle(State(schema, settings, columns, rows, counters), marks)
        return self._known

    def restore(
        self, wanted: State, template: State, *, alone: bool, written: set[File] | None = None
    ) -> int | None:
        """Bring the database to `wanted`. Returns how many transaction ids that took at least, if known.

        `alone` says that no other transaction is open. `written` has every file that was written since the
        last restore, if that is known.
        """
        suspects = None if written is None or self._tables.touched_catalog else self._files.suspects(written)
        done = None
        if suspects is not None and self._replica and self.holds(wanted):
            with suppress(psycopg.IntegrityError):
                done = self._restore_suspects(suspects, wanted, alone)
        wrote, marks = done or self._restore_all(wanted, template, alone)
        approximate = set(self._tables.layout.approximate)
        if done and suspects:
            approximate &= suspects.tables.union(suspects.unlogged)
        if approximate:
            marks |= self._clear_indexes(approximate, wanted, alone)
        sure = not self._tables.touched_catalog
        self._settle(wanted, {name: mark for name, mark in marks.items() if mark[0] != EMPTY})
        return int(wrote) if sure else None

    def _restore_suspects(self, suspects: Suspects, wanted: State, alone: bool) -> tuple[bool, Marks]:
        self._link.tidy()
        marks = dict(self._marks)
        stale = suspects.tables | {
            name
            for name, (stamp, _) in self._tables.marks(suspects.unlogged).items()
            if stamp != marks.get(name, (EMPTY,))[0]
        }
        moved = self._sequences.setting(wanted.counters, suspects.sequences)
        return self._restore_rows(stale, set(), (), wanted, marks, alone, moved), marks

    def _restore_all(self, wanted: State, template: State, alone: bool) -> tuple[bool, Marks]:
        known = self._known
        reading, grown = self._look()
        if known is not wanted and _frame(known) != _frame(wanted):
            self._fingerprint.void()
        if not (self._fingerprint.matches(reading) or self._fingerprint.drop_new_tables(reading)):
            self._fingerprint.void()
            self._catalog.repair(wanted.schema, template.schema, self._empty)
            write_settings(self._link.session, self._link.session.info.dbname, wanted.settings)
            grown = self._survey()
        try:
            return self._restore_content(grown, wanted, template, alone)
        except psycopg.IntegrityError:
            # A constraint that is NOT VALID may be younger than some rows, and refuse them.
            if not self._catalog.drop_unvalidated(wanted.schema):
                raise
        done = self._restore_content(self._survey(), wanted, template, alone)
        self._catalog.complete(wanted.schema, template.schema)
        self._survey()
        return done

    def _restore_content(
        self, grown: list[str], wanted: State, template: State, alone: bool
    ) -> tuple[bool, Marks]:
        known, tables = self._known, self._tables
        with tables.unguarded():
            stamps = self._probe.stamps(grown)
            changed = self._changed(stamps)
            outdated = set() if known is wanted else _differing(known.rows, wanted.rows)
            stale = (changed | outdated) & tables.layout.tables.keys()
            views = self._stale_views(stale, wanted)
            marks = {name: mark for name, mark in self._marks.items() if name in wanted.rows}
            stale.difference_update(views)
            # Setting every sequence is cheaper than finding those that moved.
            moved = stale or self._sequences.differ(wanted.counters)
            setting = self._sequences.setting(wanted.counters) if moved else []
            wrote = self._restore_rows(stale, outdated, stamps, wanted, marks, alone, setting)
            for name in views:
                tables.refresh(name, populated=name in wanted.columns)
                inherited = name in template.columns and wanted.rows.get(name) == template.rows.get(name)
                if inherited and name in wanted.columns and tables.read(name).data != _data(wanted, name):
                    raise CannotRestoreError(f"materialized view {name}")
            marks |= tables.marks(name for name in views if name in wanted.columns)
        if views:
            self._survey()
        return wrote, marks

    def _restore_rows(
        self,
        stale: set[str],
        outdated: set[str],
        filled: Iterable[str],
        wanted: State,
        marks: Marks,
        alone: bool,
        setting: list[str],
    ) -> bool:
        tables, sequences, rows = self._tables, self._sequences, wanted.rows
        self._restores += 1
        sizes = tables.sizes(self._probe.used()) if self._restores % _SURVEY_EVERY == 0 else {}
        wrote = bool(stale or setting)
        trims = tables.only_grown({name: marks[name] for name in (stale - outdated) & marks.keys()})
        stale = tables.affected(stale.difference(trims), filled)
        worn = {name for name in stale if alone and tables.is_bulky(name, rows)}
        stale -= worn
        if wrote:
            tables.touched_catalog |= sequences.void_caches(wanted.counters)
            sizes |= tables.rewrite(stale, trims, rows, [self._link.prepared(OWN_WRITES), *setting])
        self.bloated |= {name for name, size in sizes.items() if tables.is_bloated(name, size, rows)}
        if alone:
            worn, self.bloated = worn | self.bloated, set()
        # The marks come first, so that none vouches for a row that another session adds meanwhile.
        marks |= tables.marks(stale.intersection(rows))
        worn |= stale.intersection(tables.layout.approximate)
        worn |= {name for name in stale - worn if name in rows and tables.read(name) != rows[name]}
        if worn:
            with self._link.session.transaction() if alone else self._link.unless_blocked():
                marks |= tables.marks(tables.truncate(worn, rows).intersection(rows))
        return wrote

    def _clear_indexes(self, names: set[str], wanted: State, alone: bool) -> Marks:
        """Dead entries crowd live rows out of an approximate search. A rolled-back write leaves them too."""
        tables, marks = self._tables, {}
        used = {name for name, size in tables.sizes(list(names)).items() if size}
        blank = used.difference(wanted.rows) if alone else set()
        if blank:
            with tables.unguarded(), self._link.session.transaction():
                marks = tables.marks(tables.truncate(blank, wanted.rows).intersection(wanted.rows))
        tables.vacuum(used - blank)
        return marks

    def _look(self) -> tuple[Reading, list[str]]:
        """The schema's fingerprint, and the files that are no longer empty."""
        self._link.tidy()
        *reading, (grown,) = self._link.run(*self._fingerprint.statements(), self._probe.sizing())
        if not self._fingerprint.matches(reading):
            self._on_catalog_change()
        return reading, grown

    def _survey(self) -> list[str]:
        """Learn the schema's tables and sequences anew. Returns the files that are not empty."""
        self._fingerprint = Fingerprint(self._link)
        self._tables = Tables(self._link, replica=self._replica)
        self._tables.touched_catalog = True
        self._sequences = Sequences(self._link)
        self._probe = Probe(self._link, self._tables.layout)
        return list(self._link.row(self._probe.sizing())[0])

    def _settle(self, state: State, marks: Marks) -> None:
        if self._tables.touched_catalog:
            self._probe = Probe(self._link, self._tables.layout)
            self._files = Files(self._link)
            self._fingerprint.accept()
            self._tables.touched_catalog = False
        self._known, self._marks = state, marks

    def _changed(self, stamps: Mapping[str, int]) -> set[str]:
        return _differing(stamps, {name: stamp for name, (stamp, _) in self._marks.items()})

    def _stale_views(self, stale: set[str], wanted: State) -> list[str]:
        views = self._tables.layout.views
        return [
            view.name
            for view in views
            if view.name in stale or view.populated != (view.name in wanted.columns)
        ]

    def _empty(self, names: set[str]) -> None:
        tables = Tables(self._link, replica=self._replica)
        sizes = tables.sizes([name for name in names if name in tables.layout.tables])
        tables.truncate((name for name, size in sizes.items() if size), {})


def _frame(state: State) -> tuple[object, object]:
    return state.schema, state.settings


def _data(state: State, name: str) -> bytes:
    return state.rows.get(name, Rows((), b"")).data


def _differing(one: Mapping[str, object], other: Mapping[str, object]) -> set[str]:
    return {name for name in one.keys() | other.keys() if one.get(name) != other.get(name)}
