"""Replace the cassette on disk with a finished recording, unless the two are equivalent.

A named cassette may hold the recordings of several tests. Only the part of the test that was recorded is
compared and replaced.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from dbharness.cassette.model import BaselineHashes, Contents, Entry, Json
from dbharness.cassette.rerecord.equivalence import ComparisonContext, RecordingComparison
from dbharness.cassette.storage import files, text
from dbharness.errors import CassetteError

_log = logging.getLogger("dbharness.cassette")


class RecordedInputs(Protocol):
    """What `db_deterministic` stores in a cassette beside the entries, such as clock readings."""

    @property
    def needs_cassette(self) -> bool:
        """Whether the lines must be stored even if there are no entries."""

    def lines(self) -> list[Json]:
        """Return the JSON objects to store."""

    def same_as(self, stored: Sequence[Json]) -> bool:
        """Return whether the stored lines can stay in place of `lines()`."""


def read_if_whole(path: Path) -> Contents | None:
    """Read the cassette in `path`, which is about to be replaced. A damaged one counts as none."""
    try:
        return files.read_contents(path)
    except CassetteError:
        return None


@dataclass(frozen=True, eq=False)
class Recording:
    """The entries and inputs that one test, fixture or import has recorded for the cassette in `path`."""

    path: Path
    owner: str
    """The test, if the cassette is named and other tests may record into it too."""
    entries: Sequence[Entry]
    inputs: RecordedInputs | None
    input_lines: list[Json]
    is_gone: Callable[[str], bool]
    """Tells whether another owner has left the named cassette."""
    baselines: Mapping[str, BaselineHashes] = field(default_factory=dict)
    """What the entries were recorded on, by database."""
    conftests: Sequence[str] = ()
    on_stored: Callable[[Contents, bool], None] = lambda before, is_kept: None
    """This is called with what the cassette held before, and whether that was kept."""

    def has_inputs_of(self, stored: Contents) -> bool:
        """Return whether the inputs that `stored` has for this owner can stay in place of the new ones."""
        lines = stored.inputs.get(self.owner, [])
        if self.inputs is None or not self.input_lines or not lines:
            return not self.input_lines and not lines
        return self.inputs.same_as(lines)

    def store(self, known: ComparisonContext | None) -> bool:
        """Write the recording unless the stored one is equivalent, and return whether it was written.

        With `known` as `None` only equal entries are equivalent. The caller holds `files.locked(self.path)`.
        """
        if self.owner:
            stored = files.read_contents(self.path) or Contents()
            wanted = stored.select(lambda owner: owner == self.owner or not self.is_gone(owner))
        else:
            stored = read_if_whole(self.path) or Contents()
            wanted = stored.select(lambda owner: not owner)
        is_kept = self._is_equivalent_to(stored, known)
        if not is_kept:
            wanted = wanted.with_part(self.owner, self.entries, self.input_lines, self.baselines)
            wanted = replace(wanted, conftests=self.conftests)
        if not is_kept or not stored or wanted.owners() != stored.owners():
            files.write_contents(self.path, wanted)
        self.on_stored(stored, is_kept)
        if is_kept:
            _log.debug("%s is kept: the new recording is equivalent to it", self.path)
        elif wanted:
            _log.debug("%s is written", self.path)
        else:
            _log.debug("%s is removed: the new recording is empty", self.path)
        return not is_kept

    def _is_equivalent_to(self, stored: Contents, known: ComparisonContext | None) -> bool:
        if stored.version > 1 and list(stored.conftests) != list(self.conftests):
            return False
        if known is None:
            new = Contents().with_part(self.owner, self.entries, self.input_lines, {})
            old = replace(stored.select(lambda owner: owner == self.owner), baselines={}, conftests=())
            return text.dump(old) == text.dump(new)
        entries = [entry for entry in stored.entries if entry.owner == self.owner]
        known = replace(known, has_clock_notes=stored.version > 1)
        return (
            self.has_inputs_of(stored) and RecordingComparison(entries, self.entries, known).is_equivalent()
        )
