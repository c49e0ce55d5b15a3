"""Write and parse the lines of a cassette's heading that say on which baseline it was recorded.

Each owner of entries has one line. It holds the owner's `BaselineHashes` for each database, and a digest of
the owner's entries. The digest ties the two together: git may merge the entries of two recordings into one
file, and no baseline has ever given that mixture. Where the digest does not fit, the baseline is `UNCERTAIN`.

The cassette of the conftest files has one more line, with the names of those that were imported.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence

from dbharness.cassette.model import UNCERTAIN, BaselineHashes, Contents, Json

_BASELINE, _CONFTESTS = "-- baseline: ", "-- conftests: "
PREFIXES = (_BASELINE, _CONFTESTS)


class EntryDigests:
    """A digest of each owner's entries. White space does not count, since editors and git hooks change it."""

    def __init__(self) -> None:
        self._hashes: dict[str, hashlib._Hash] = {}

    def add(self, owner: str, lines: Sequence[str], blob: bytes, more: Sequence[str]) -> None:
        """Add an entry's `lines` in the cassette, and its `blob` and `more` lines from the side files."""
        if owner not in self._hashes:
            self._hashes[owner] = hashlib.sha256()
        visible = "".join("".join(lines).split())
        self._hashes[owner].update("".join([visible, *more]).encode())
        self._hashes[owner].update(blob)

    def by_owner(self) -> dict[str, str]:
        """Return each owner's digest."""
        return {owner: total.hexdigest()[:16] for owner, total in self._hashes.items()}


def dump(contents: Contents, digests: Mapping[str, str]) -> list[str]:
    """Return the lines for `contents`, whose entries have these `digests`."""
    lines = []
    for owner, digest in digests.items():
        databases = {
            database: {name: value for name, value in baseline._asdict().items() if value}
            for database, baseline in sorted(contents.baselines.get(owner, {}).items())
            if baseline != BaselineHashes()
        }
        if databases:
            fields = {"owner": owner, "databases": databases, "entries": digest}
            lines.append(_BASELINE + json.dumps({name: value for name, value in fields.items() if value}))
    if contents.conftests:
        lines.append(_CONFTESTS + json.dumps(contents.conftests))
    return lines


def parse_baselines(
    heading: Iterable[str], digests: Mapping[str, str]
) -> dict[str, dict[str, BaselineHashes]]:
    """Return the baselines in the lines of `heading`, by owner and database, or raise `ValueError`."""
    baselines: dict[str, dict[str, BaselineHashes]] = {}
    for fields in _values(heading, _BASELINE):
        try:
            owner = fields.get("owner", "")
            recorded = {
                database: BaselineHashes(**hashes) for database, hashes in fields["databases"].items()
            }
            fits = fields["entries"] == digests.get(owner) and owner not in baselines
        except (AttributeError, KeyError, TypeError):
            raise ValueError("its baseline is damaged") from None
        if not all(isinstance(value, str) for baseline in recorded.values() for value in baseline):
            raise ValueError("its baseline is damaged")
        baselines[owner] = recorded if fits else dict.fromkeys(recorded, UNCERTAIN)
    return baselines


def parse_conftests(heading: Iterable[str]) -> list[str]:
    """Return the names of the conftest files in the lines of `heading`, or raise `ValueError`."""
    for names in _values(heading, _CONFTESTS):
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise ValueError("its list of conftest files is damaged")
        return names
    return []


def _values(heading: Iterable[str], prefix: str) -> list[Json]:
    try:
        return [json.loads(line.removeprefix(prefix)) for line in heading if line.startswith(prefix)]
    except (ValueError, RecursionError):
        raise ValueError(f"its line '{prefix.strip()}' is damaged") from None
