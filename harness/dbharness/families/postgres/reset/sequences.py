"""Read and set the values of sequences.

After `setval`, the next `nextval` writes to the write-ahead log and takes a transaction id, which is how a
reset learns of it. That does not hold for an unlogged sequence, nor for one whose values other sessions have
cached. Those two kinds are read at every reset.
"""

from __future__ import annotations

from collections.abc import Iterable

from dbharness.families.postgres.reset.connection import ResetConnection
from dbharness.families.postgres.reset.snapshot import SequenceValues
from dbharness.families.postgres.session import array

_SEQUENCES = """
SELECT seqrelid::regclass::text, seqrelid, relpersistence = 'u', seqcache > 1
FROM pg_sequence JOIN pg_class c ON c.oid = seqrelid WHERE relpersistence <> 't' ORDER BY c.oid
"""
_SET = """
SELECT count(setval(s, v, c))
FROM (SELECT unnest($1::oid[]), unnest($2::int8[]), unnest($3::bool[])) counters (s, v, c)
"""
_BATCH = 50


class Sequences:
    """The sequences of one database. It is valid until the schema changes."""

    def __init__(self, connection: ResetConnection) -> None:
        self._connection = connection
        rows = connection.run(connection.prepared(_SEQUENCES))
        self._oids = {name: oid for name, oid, _, _ in rows}
        self._cached = [name for name, _, _, cached in rows if cached]
        self._not_in_wal = [name for name, _, unlogged, cached in rows if unlogged or cached]

    def read(self) -> SequenceValues:
        """Return the value of each sequence."""
        return {name: (value, called) for name, (value, called, _) in self._read(list(self._oids)).items()}

    def differ(self, wanted: SequenceValues) -> bool:
        """Return whether any sequence must be set to match `wanted`."""
        return bool(self._moved(list(self._oids), wanted))

    def moved_outside_wal(self, wanted: SequenceValues) -> bool:
        """Return whether an unlogged or cached sequence must be set to match `wanted`."""
        return bool(self._moved(self._not_in_wal, wanted))

    def restart_cached(self, wanted: SequenceValues | None = None) -> bool:
        """Make other sessions drop their cached values. Return whether any sequence was restarted for that.

        With `wanted`, only the cached sequences that differ from it are restarted.
        """
        names = self._cached if wanted is None else self._moved(self._cached, wanted)
        for name in names:
            with self._connection.unless_blocked():
                self._connection.run(f"ALTER SEQUENCE {name} RESTART")
        return bool(names)

    def setval_statements(self, wanted: SequenceValues, names: Iterable[str] | None = None) -> list[str]:
        """Return the statement that sets the sequences `names`, by default all, or an empty list."""
        rows = [(self._oids[name], *wanted[name]) for name in (self._oids if names is None else names)]
        arguments = ", ".join(array(column) for column in zip(*rows, strict=True))
        return [f"{self._connection.prepared(_SET)}({arguments})"] if rows else []

    def _moved(self, names: list[str], wanted: SequenceValues) -> list[str]:
        """Return the sequences that differ, or whose next value would not be written to the log."""
        return [name for name, row in self._read(names).items() if row != (*wanted[name], 0)]

    def _read(self, names: list[str]) -> dict[str, tuple[int, bool, int]]:
        statements = []
        for start in range(0, len(names), _BATCH):
            selects = (
                f"SELECT last_value, is_called, log_cnt FROM {name}" for name in names[start : start + _BATCH]
            )
            statements.append(self._connection.prepared(" UNION ALL ".join(selects)))
        return dict(zip(names, self._connection.run(*statements), strict=True))
