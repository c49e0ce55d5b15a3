"""Hash what a test's shared fixtures wrote, so that a change in it can be noticed.

A fixture has a cassette of its own, so it can change, come or go while a test's cassette stays as it was. The
test would then be answered from rows that no longer exist. So the number of the fixtures' writes and a hash
of them are stored for each test, beside the hashes of its migrations.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence

from dbharness.cassette.atoms import stored_dialect
from dbharness.cassette.model import Entry, Request
from dbharness.cassette.volatile.shape import shape_of

WriteHashes = Sequence[tuple[str, bytes]]
"""For each write, the label of its database and a hash of the request."""


def of_entries(entries: Iterable[Entry]) -> WriteHashes:
    """Return the database and the hash of each write that `entries` make before teardown."""
    return [(e.request.database, _hash(e.request)) for e in entries if e.required and not e.in_teardown]


def _hash(request: Request) -> bytes:
    """Hash a request without its uuids and times, so that a second recording gives the same hash."""
    atoms = shape_of(request, stored_dialect(request), lambda value: True).atoms
    return hashlib.sha256(ascii(atoms).encode()).digest()


def summarize(writes: WriteHashes, database: str) -> str:
    """Return what is stored of the `writes` to `database`: their number, and a hash in any order.

    The text is empty if there are none.
    """
    digests = sorted(digest for label, digest in writes if label == database)
    if not digests:
        return ""
    return f"{len(digests)} {hashlib.sha256(b''.join(digests)).hexdigest()[:16]}"


def count(summary: str) -> int:
    """Return the number of writes in a result of `summarize`."""
    number = summary.partition(" ")[0]
    return int(number) if number.isdecimal() else 0
