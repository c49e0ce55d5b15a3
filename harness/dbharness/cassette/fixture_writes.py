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

Seeds = Sequence[tuple[str, bytes]]
"""The store's label and a hash, for each write."""


def of_entries(entries: Iterable[Entry]) -> Seeds:
    return [(e.request.database, _hash(e.request)) for e in entries if e.required and not e.in_teardown]


def _hash(request: Request) -> bytes:
    """Generated ids and clock values do not count, so a second recording gives the same."""
    atoms = shape_of(request, stored_dialect(request), lambda value: True).atoms
    return hashlib.sha256(ascii(atoms).encode()).digest()


def _key(store: str) -> str:
    return f"fixtures of {store}"


def to_hashes(seeds: Seeds, stores: Iterable[str]) -> dict[str, str]:
    """The number of writes to each store, and a hash in which their order does not count."""
    writes = {store: sorted(digest for label, digest in seeds if label == store) for store in stores}
    return {
        _key(store): f"{len(digests)} {hashlib.sha256(b''.join(digests)).hexdigest()[:16]}"
        for store, digests in writes.items()
        if digests
    }


def changes(recorded: Mapping[str, str], seeds: Seeds, stores: Iterable[str]) -> dict[str, bool]:
    """The stores that get other writes than the ledger has, each with whether it gets fewer."""

    def count(line: object) -> int:
        number = str(line).partition(" ")[0]
        return int(number) if number.isdecimal() else 0

    now = to_hashes(seeds, stores)
    pairs = {store: (recorded.get(_key(store)), now.get(_key(store))) for store in sorted(stores)}
    return {store: count(new) < count(old) for store, (old, new) in pairs.items() if old != new}
