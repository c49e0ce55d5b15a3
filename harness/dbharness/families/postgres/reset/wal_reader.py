"""Read the server's write-ahead log (WAL) to learn which tables and sequences were written since the last
reset.

The cost of this does not grow with the schema. It only narrows the search: if the log cannot be read, is
long, or shows a write to anything but a known table or sequence, the answer is `None`, and the caller checks
every table.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import psycopg

from dbharness.families.postgres.reset import wal
from dbharness.families.postgres.reset.connection import FIRST_USER_OID, ResetConnection

OWN_WRITES = "SELECT set_config('dbharness.xid', pg_current_xact_id()::text, false) IS NULL"
"""A statement that takes a transaction id, and makes the reader skip what that transaction writes."""

_LONGEST = 256 * 1024
"""The number of bytes of log that take about as long to parse as a check of every table."""
_MOST_UNLOGGED = 20
# Under `logical`, the message that flushes the log would reach the application's subscribers.
_READABLE = f"""
SELECT current_setting('is_superuser')::bool AND NOT pg_is_in_recovery()
       AND current_setting('wal_level') <> 'logical' AND current_setting('wal_block_size')::int = {wal.PAGE},
       pg_size_bytes(current_setting('wal_segment_size'))
"""
_POSITION = "SELECT (pg_current_wal_insert_lsn() - '0/0')::int8"
# The end of the log may still be in memory. A synchronous commit writes it out, if its transaction has logged
# something. $1 is the start, $2 how far the end may be, and $3 a count of transaction ids at which there
# is nothing to read.
_END = """
SELECT (lsn - '0/0')::int8, current_setting('dbharness.xid', true),
       CASE WHEN xid_count <> $3::int8 AND lsn - '0/0' BETWEEN $1::int8 + 1 AND $2::int8
                 AND lsn > pg_current_wal_lsn()
            THEN set_config('synchronous_commit', 'local', true)
                 || pg_logical_emit_message(true, 'dbharness', '')::text END IS NOT NULL
FROM pg_current_wal_insert_lsn() lsn, age('3'::xid) xid_count
"""
_READ = """
SELECT CASE WHEN size BETWEEN 1 AND $2::int8 - $1::int8 THEN
            pg_read_binary_file('pg_wal/' || pg_walfile_name('0/0'::pg_lsn + $1), $3::int8, size, true) END
FROM int8(pg_current_wal_lsn() - '0/0' - $1) size
"""
_FILES = f"""
SELECT coalesce(nullif(reltablespace, 0), dattablespace), d.oid, relfilenode, c.oid::regclass::text, relkind,
       relkind = 'r' AND (relpersistence = 'u' OR relam <> (SELECT oid FROM pg_am WHERE amname = 'heap'))
FROM pg_class c, pg_database d
WHERE datname = current_database() AND c.oid >= {FIRST_USER_OID} AND relpersistence <> 't'
  AND relkind IN ('r', 'S', 't')
"""


@dataclass(frozen=True)
class WalRange:
    """The part of the log from the last reset up to now. `files` were written in it, if that is known."""

    resume_at: int
    files: set[wal.File] | None
    flushed: bool
    """True if the log had to be flushed, which took a transaction id."""


@dataclass(frozen=True)
class DirtyRelations:
    """The tables and sequences that may have been written since the last reset."""

    tables: set[str]
    sequences: set[str]
    unlogged: list[str]
    """The tables about which the log says nothing."""


class WalReader:
    """Reads the log through the server's file functions, which needs a superuser."""

    def __init__(self, connection: ResetConnection) -> None:
        self._connection = connection
        self._readable, self._segment = connection.row(_READABLE)
        self._readable &= connection.version in wal.VERSIONS
        self._start = 0

    def read(self, also: str, unchanged_at: int | None) -> tuple[tuple[Any, ...], WalRange | None]:
        """Return the row of the query `also`, and the range of the log since the last reset.

        `also` asks for the open transactions, in the same round trip. This range ends after that query, so it
        holds all writes of each transaction that had ended. The next range starts before it, so it holds all
        writes of each that had yet to write. The next range is unknown until `resume()` is called.

        If the server's count of transaction ids is still `unchanged_at`, the log is not flushed.
        """
        start, self._start = self._start, 0
        if not self._readable:
            return self._connection.row(also), None
        offset = start % self._segment
        limit = start + min(_LONGEST, self._segment - offset - 1) if start else 0
        try:
            position, ending, read = map(self._connection.prepared, (_POSITION, _END, _READ))
            (resume_at,), row, (end, own, flushed), (log,) = self._connection.run(
                "BEGIN",
                position,
                also,
                f"{ending}({start}, {limit}, {-(2**40) if unchanged_at is None else unchanged_at})",
                "COMMIT",
                f"{read}({start}, {limit}, {offset})",
            )
        except psycopg.Error as error:
            if self._connection.session.closed or isinstance(error, psycopg.errors.QueryCanceled):
                raise
            self._readable = False
            self._connection.session.rollback()
            return self._connection.row(also), None
        log = log or b""
        files = None
        if start and start <= end <= start + len(log):  # The start is known, and all of the range was read.
            own_xid = int(own or 0) % 2**32
            files = wal.written_files(log[: end - start], start, own_xid)
        return row, WalRange(resume_at, files, flushed)

    def resume(self, wal_range: WalRange) -> None:
        """Start the next range where `wal_range` says.

        Call it only when all writes in the range are undone, and no transaction that wrote in it is still
        open.
        """
        self._start = wal_range.resume_at


class RelationFiles:
    """Maps the files of a database to its tables and sequences. It is valid until the catalog changes."""

    def __init__(self, connection: ResetConnection) -> None:
        self._databases = (0, connection.oid)
        rows = connection.run(connection.prepared(_FILES))
        self._owners = {(space, base, number): (kind, name) for space, base, number, name, kind, _ in rows}
        self._unlogged = [name for *_, name, _, unlogged in rows if unlogged]

    def dirty_relations(self, files: set[wal.File]) -> DirtyRelations | None:
        """Return the relations that own `files`, or `None` if every table must be checked."""
        owners = [self._owners.get(file) for file in files if file[1] in self._databases]
        if None in owners or len(self._unlogged) > _MOST_UNLOGGED:
            return None
        known = [owner for owner in owners if owner is not None]
        tables = {name for kind, name in known if kind == "r"}
        sequences = {name for kind, name in known if kind == "S"}
        return DirtyRelations(tables, sequences, self._unlogged)
