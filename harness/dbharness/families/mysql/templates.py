"""Run the migrations once for a MySQL server, and store what they leave.

MySQL cannot clone a database. So the migrations run in a leased scratch database, and a snapshot of it is
stored in the template, which is a database with one table. One transaction stores it, so a template has all
of the snapshot or nothing. No event or leaked connection can change it afterwards.
"""

from __future__ import annotations

from dbharness.errors import OwnershipError
from dbharness.families.admin import OWN_PREFIX, short_hash
from dbharness.families.migration import Migration
from dbharness.families.mysql import marks, transactions
from dbharness.families.mysql.database import drop
from dbharness.families.mysql.marks import Mark
from dbharness.families.mysql.migrate import run_files
from dbharness.families.mysql.session import BATCH_CHARS, YEAR, MysqlAdminSession, literal, quote
from dbharness.families.mysql.snapshot import MysqlSnapshot
from dbharness.families.mysql.snapshotter import MysqlSnapshotter

_FORMAT = "2"


def origin(migration: Migration) -> str:
    """Return a hash that identifies the checkout and the application's database."""
    return short_hash(migration.project, migration.database)


def template_name(migration: Migration) -> str:
    """Return the name of the migration's template, or an empty string if there is nothing to run."""
    if not migration.files and not migration.call:
        return ""
    return f"{OWN_PREFIX}template_{short_hash(_FORMAT, migration.database, migration.key)}"


def ensure_baseline(session: MysqlAdminSession, migration: Migration, target: str) -> MysqlSnapshot:
    """Return what the migration leaves, as it would be in the database `target`. Run it if need be."""
    template = template_name(migration)
    if not template:
        return MysqlSnapshot()
    scratch = template.replace("template", "build")
    with session.locked(template, wait=YEAR):
        snapshot = _load(session, template)
        if snapshot is None:
            with session.locked(scratch, wait=YEAR):
                snapshot = _build(session, migration, scratch)
            _recreate(session, template, Mark("template", origin(migration), lasting=migration.lasting))
            _store(session, template, snapshot)
    return snapshot.moved([scratch, migration.database], target)


def _build(session: MysqlAdminSession, migration: Migration, scratch: str) -> MysqlSnapshot:
    _recreate(session, scratch, Mark("leased"))
    try:
        run_files(session, migration.files, migration.database, scratch)
        if migration.call:
            migration.call(scratch)
        transactions.end(session, scratch, transactions.connections(session, scratch))
        return MysqlSnapshotter(session, scratch).capture()
    finally:
        # The lease shows that it is the one just made, also if the migration dropped it and made it again.
        if session.holds(scratch):
            drop(session, scratch)


def _recreate(session: MysqlAdminSession, name: str, mark: Mark) -> None:
    if marks.read(session, name):
        drop(session, name)
    elif marks.exists(session, name):
        raise OwnershipError(
            f"The harness needs the MySQL database name {name!r}, but one that it did not make has it. "
            "Rename or drop that database."
        )
    marks.create(session, name, mark)


def _store(session: MysqlAdminSession, template: str, snapshot: MysqlSnapshot) -> None:
    data, table = snapshot.to_bytes(), f"{quote(template)}.snapshot"
    session.run(
        f"CREATE TABLE {table} (position INT PRIMARY KEY, part LONGBLOB NOT NULL) ENGINE=InnoDB",
        "BEGIN",
        *(
            f"INSERT INTO {table} VALUES ({at}, {literal(data[at : at + BATCH_CHARS])})"
            for at in range(0, len(data), BATCH_CHARS)
        ),
        "COMMIT",
    )


def _load(session: MysqlAdminSession, template: str) -> MysqlSnapshot | None:
    if not marks.read(session, template) or not session.rows(f"SHOW TABLES FROM {quote(template)}"):
        return None
    parts = session.rows(f"SELECT part FROM {quote(template)}.snapshot ORDER BY position")
    return MysqlSnapshot.from_bytes(b"".join(part for (part,) in parts)) if parts else None
