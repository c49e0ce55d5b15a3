"""Collect the entries of a recording, and save them as a cassette.

Entries stay in memory until `save`. They are then put in a stable order, and the known secrets are cut from
them. `rerecord/` decides whether the result replaces the stored cassette or is equivalent to it.
"""

from __future__ import annotations

import logging
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from dbharness.cassette import cells
from dbharness.cassette.baseline import BaselineChecker
from dbharness.cassette.environment import CassetteEnvironment
from dbharness.cassette.matching.order import merge, settle
from dbharness.cassette.mode import CassetteMode
from dbharness.cassette.model import Entry
from dbharness.cassette.normalizer import Normalizer
from dbharness.cassette.replayer import Replayer
from dbharness.cassette.rerecord.equivalence import ComparisonContext
from dbharness.cassette.rerecord.recording import RecordedInputs, Recording
from dbharness.cassette.rerecord.shared import SaveJob
from dbharness.cassette.spec import CassetteSettings
from dbharness.cassette.storage import files, paths
from dbharness.cassette.volatile import clock
from dbharness.errors import CassetteError

_log = logging.getLogger("dbharness.cassette")


class CassetteWriter:
    """The recording of the cassette that `settings` describes.

    `lock` is the cassette's lock. `replayer` has the stored entries, which an extended cassette keeps.
    `baseline` stores and compares the hashes of the migrations and of the shared fixtures' writes.
    """

    def __init__(
        self,
        settings: CassetteSettings,
        lock: threading.RLock,
        replayer: Replayer,
        baseline: BaselineChecker,
    ) -> None:
        self.started = clock.elapsed()
        """When the test, fixture or import started."""
        self.first_request_at = self.started
        self.conftests: Sequence[str] = ()
        """For the cassette of the conftest files, those that were imported."""
        self.drops_unsent_writes = False
        """Whether an extended cassette is saved even with no new request, so as to lose its unused writes."""
        self._settings = settings
        self._lock = lock
        self._replayer = replayer
        self._baseline = baseline
        self._sent: list[tuple[Entry, int | None]] = []
        self._size = 0

    @property
    def _owner(self) -> str:
        spec = self._settings.spec
        return spec.title if spec.named else ""

    def add(self, entry: Entry, position: int | None) -> None:
        """Add `entry` to the recording. `position` is that of the stored entry which answered, if one did."""
        self._size += len(entry.reply.blob or b"") + len(cells.as_text(entry.reply.lines))
        self._size += sum(map(len, entry.request.key()))
        if self._size > files.LIMIT:
            raise files.too_large(self._settings.spec.path)
        entry.received = clock.elapsed()
        self._sent.append((entry, position))

    def has_recorded(self) -> bool:
        """Return whether the cassette is being recorded, or has been extended with a new request."""
        if self._settings.mode is CassetteMode.EXTEND:
            return self.drops_unsent_writes or any(position is None for _, position in self._sent)
        return self._settings.mode is CassetteMode.RECORD

    def entries(self, normalizer: Normalizer | None) -> list[Entry]:
        """Return the entries as they will be stored. `normalizer` is `None` if no request was sent."""
        with self._lock:
            if self._settings.mode is CassetteMode.EXTEND:
                entries = settle(merge(self._replayer.matcher, self._sent, self._replayer.diverged))
            else:
                entries = settle([entry for entry, _ in self._sent])
            if normalizer is None:
                return entries
            return normalizer.sweep(entries).entries(entries)

    def save(
        self,
        environment: CassetteEnvironment | None,
        normalizer: Normalizer | None,
        inputs: RecordedInputs | None,
        is_gone: Callable[[str], bool],
    ) -> bool:
        """Store the recording, and return whether there was one to store.

        `environment` and `normalizer` may be `None` if no request was sent. `inputs` is what
        `db_deterministic` stores. `is_gone` tells whether another test has left a named cassette.
        """
        path = self._settings.spec.path
        if path is None:
            return False
        if not self.has_recorded() and not self._has_new_inputs(inputs):
            _log.debug("%s is kept: nothing was recorded", path)
            return False
        entries = self.entries(normalizer)
        input_lines = []
        if inputs is not None and (entries or inputs.needs_cassette):
            input_lines = inputs.lines()
        if not entries and not input_lines and not files.exists(path):
            _log.debug("%s is not written: there is nothing to store", path)
            return False
        if environment is not None and not paths.is_inside(environment.directory, path):
            raise CassetteError(
                f"{path} is not written: a symbolic link leads it out of the cassette directory."
            )
        recording = Recording(
            path, self._owner, entries, inputs, input_lines, is_gone, conftests=self.conftests
        )
        if environment is not None:
            baselines = self._baseline.of_recording(environment, entries, self._kept_databases(entries))
            on_stored = partial(self._baseline.note_stored, environment, baselines)
            recording = replace(recording, baselines=baselines, on_stored=on_stored)
        self._store(recording, environment, normalizer)
        return True

    def _kept_databases(self, entries: Sequence[Entry]) -> set[str]:
        """Return the databases for which some of `entries` come from the stored cassette."""
        if self._settings.mode is not CassetteMode.EXTEND:
            return set()
        new = Counter(entry.request.database for entry, position in self._sent if position is None)
        return set(Counter(entry.request.database for entry in entries) - new)

    def _has_new_inputs(self, inputs: RecordedInputs | None) -> bool:
        """Return whether a test that may extend its cassette has changed the inputs that it stored there."""
        if self._settings.mode is not CassetteMode.EXTEND or inputs is None or self._replayer.stored is None:
            return False
        stored = self._replayer.stored.inputs.get(self._owner)
        return stored is not None and not inputs.same_as(stored)

    def _store(
        self, recording: Recording, environment: CassetteEnvironment | None, normalizer: Normalizer | None
    ) -> None:
        if environment is None or self._settings.mode is CassetteMode.EXTEND:
            with files.locked(recording.path):
                recording.store(None)
            return
        own = normalizer.shared if normalizer else None
        fixtures = own.outer if own else environment.living_fixtures.since(self.started)
        known = ComparisonContext(
            self._baseline.compare(environment, recording.entries), self._settings.spec.volatile
        )
        SaveJob(recording, known, self.first_request_at, fixtures, own).run()
