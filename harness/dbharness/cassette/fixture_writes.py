"""What a test's shared fixtures wrote, in short.

A fixture has a cassette of its own, so it can change, come or go while a test's stays as it was. The test
would then be answered from rows that no longer exist.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping, Sequence

from dbharness.cassette.atoms import stored_dialect
from dbharness.cassette.model import Entry, Request
from dbharness.cassette.volatile.shape import shape_of

WriteHashes = Sequence[tuple[str, bytes]]
"""The database's label and a hash, for each write."""


def of_entries(entries: Iterable[Entry]) -> WriteHashes:
    return [(e.request.database, _hash(e.request)) for e in entries if e.required and not e.in_teardown]


def _hash(request: Request) -> bytes:
    """Generated ids and clock values do not count, so a second recording gives the same."""
    atoms = shape_of(request, stored_dialect(request), lambda value: True).atoms
    return hashlib.sha256(ascii(atoms).encode()).digest()


def _key(database: str) -> str:
    return f"fixtures of {database}"


def to_hashes(writes: WriteHashes, databases: Iterable[str]) -> dict[str, str]:
    """The number of writes to each database, and a hash in which their order does not count."""
    by_database = {
        database: sorted(digest for label, digest in writes if label == database) for database in databases
    }
    return {
        _key(database): f"{len(digests)} {hashlib.sha256(b''.join(digests)).hexdigest()[:16]}"
        for database, digests in by_database.items()
        if digests
    }


def changes(recorded: Mapping[str, str], writes: WriteHashes, databases: Iterable[str]) -> dict[str, bool]:
    """The databases that get other writes than the ledger has, each with whether it gets fewer."""

    def count(line: object) -> int:
        number = str(line).partition(" ")[0]
        return int(number) if number.isdecimal() else 0

    now = to_hashes(writes, databases)
    pairs = {
        database: (recorded.get(_key(database)), now.get(_key(database))) for database in sorted(databases)
    }
    return {database: count(new) < count(old) for database, (old, new) in pairs.items() if old != new}
