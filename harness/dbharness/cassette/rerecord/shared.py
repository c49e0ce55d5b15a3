"""Keep the values that the server gave a shared fixture the same in every cassette that holds them.

A fixture may get an id from the server, and its tests may send that id. In replay the id comes from the
fixture's cassette, so all these cassettes must agree on it. An import counts as a fixture here. The rules:

1. The fixture's new values are paired with those in its stored cassette. Every recording that is made while
   the fixture lives is translated to the stored values before it is compared or written. So one test can be
   recorded alone, a test can be added, and each xdist worker writes the same values.
2. A test may have computed something from such a value, such as a hash, and translation cannot follow that.
   So if any recording was written, and this process has recorded every cassette that holds a stored value,
   all of them are written with this run's values instead.
3. If another worker has replaced the fixture's cassette meanwhile, the values are paired with the new one,
   and the recordings that hold them are translated and stored again.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from dbharness.cassette import values
from dbharness.cassette.model import Contents, Entry, Reply, Request
from dbharness.cassette.rerecord import readings, tokens
from dbharness.cassette.rerecord.equivalence import BaselineState, ComparisonContext, RecordingComparison
from dbharness.cassette.rerecord.recording import Recording, read_if_whole
from dbharness.cassette.rerecord.tokens import TokenMap
from dbharness.cassette.storage import files, paths
from dbharness.cassette.volatile import clock


class _AnyOf:
    """Several maps, used as one."""

    def __init__(self, maps: Sequence[TokenMap]) -> None:
        self._maps = [each for each in maps if each]

    def _replacement(self, token: str) -> str | None:
        return next(filter(None, (each.get_if_certain(token) for each in self._maps)), None)

    def __contains__(self, token: object) -> bool:
        return isinstance(token, str) and any(token in each for each in self._maps)

    def translate(self, entries: Sequence[Entry]) -> Sequence[Entry]:
        if not self._maps:
            return entries
        return [tokens.translate(entry, self._replacement) for entry in entries]


@dataclass(frozen=True, eq=False)
class SaveJob:
    """A recording with this run's values, and all that is needed to store it, now or again."""

    recording: Recording
    known: ComparisonContext
    started: float
    fixtures: Sequence[SharedFixture]
    """The other fixtures and imports that were alive."""
    own: SharedFixture | None
    """The fixture or import whose recording this is, if it is not a test's."""

    def run(self) -> None:
        """Store the recording for the first time."""
        for fixture in self.fixtures:
            fixture.update()
        is_written = self.store()
        for fixture in self.fixtures:
            fixture.note(self, is_written=is_written)

    def store(self) -> bool:
        """Store the recording under its cassette's lock, and return whether it was written."""
        if self.own is not None:
            return self.own.store(self)
        with files.locked(self.recording.path):
            return self.write(TokenMap(), self.known)

    def write(self, own_pairs: TokenMap, known: ComparisonContext) -> bool:
        """Translate the recording, write it unless the stored one is equivalent, and return whether it was.

        `own_pairs` has the stored values of the fixture whose recording this is. `known` is for the
        comparison.
        """
        made = _AnyOf([fixture.received for fixture in self.fixtures])
        entries = readings.annotate(self.recording.entries, self.started, made)
        pairs = _AnyOf([*(fixture.pairs for fixture in self.fixtures), own_pairs])
        translated = replace(self.recording, entries=pairs.translate(entries))
        return translated.store(_among(self.fixtures, known, self.started))


def _among(fixtures: Sequence[SharedFixture], known: ComparisonContext, started: float) -> ComparisonContext:
    """Add what the living fixtures hold to the circumstances of a comparison."""
    by_server = [each for fixture in fixtures for each in (fixture.received, fixture.stored_values)]
    writers = [fixture.started for fixture in fixtures if fixture.has_written_to_redis]
    return replace(
        known,
        seconds=clock.elapsed() - min([started, *writers]),
        shared=_AnyOf([*by_server, *(fixture.sent for fixture in fixtures)]),
        shared_by_server=_AnyOf(by_server),
        shared_numbers={pair for fixture in fixtures for pair in fixture.numbers},
    )


class SharedFixture:
    """The values of one shared fixture or import, and the recordings that hold them.

    `root` holds all the cassettes. `outer` are the fixtures that were alive when this one started. `baseline`
    tells whether the databases of some entries have the baseline of the stored recording.
    """

    def __init__(
        self,
        root: Path,
        path: Path | None,
        outer: Sequence[SharedFixture],
        baseline: Callable[[Sequence[Entry]], BaselineState],
    ) -> None:
        """`path` is its cassette; `None` if it is being replayed, so that its values are the stored ones."""
        self.started, self.ended = clock.elapsed(), math.inf
        self.outer = outer
        self.sent, self.received = TokenMap(), TokenMap()
        """The ids and times of this run, by whether the client or the server had them first."""
        self.pairs = TokenMap()
        """The stored value for each that the server made."""
        self.stored_values = TokenMap()
        self.numbers: set[tuple[str, str]] = set()
        self.has_written_to_redis = False
        self._root, self._path, self._baseline = root, path, baseline
        self._is_import = path is not None and root / paths.IMPORTS in path.parents
        self._traffic: list[Entry] = []
        self._examined = 0
        self._stored: Contents | None = None
        self._holders: list[SaveJob] = []
        self._recorded: set[tuple[Path, str]] = set()
        self._blocker: tuple[Path, str] | None = None
        self._save: SaveJob | None = None
        self._has_changes = False
        self._is_renewed = False
        self._follows_another_worker = False

    def end(self) -> None:
        """Note that the fixture has been torn down."""
        self.ended = clock.elapsed()

    def add(self, request: Request, reply: Reply) -> None:
        """Note that the fixture has sent `request` and got `reply`."""
        self._traffic.append(Entry(request, reply, received=clock.elapsed()))

    def update(self) -> None:
        """Examine the requests that were added since the last call."""
        new = self._traffic[self._examined :]
        if not new:
            return
        if self._path is not None and not self._examined:
            self._stored = read_if_whole(self._path)
        self._examined += len(new)
        for entry in new:
            self.has_written_to_redis |= entry.required and entry.request.track == "redis"
            for token in _ids_and_times(tokens.request_cells(entry.request)):
                if token not in self.received:
                    self.sent.add(token, token)
            for token in _ids_and_times(tokens.split_reply(entry.reply)[1]):
                if token not in self.sent and not any(token in fixture.sent for fixture in self.outer):
                    self.received.add(token, token)
        if self._path is not None and not self._is_renewed:
            self._pair_with(self._stored)

    def _pair_with(self, stored: Contents | None) -> None:
        self._stored, self._blocker = stored, None
        for fixture in self.outer:
            fixture.update()
        outer_pairs = _AnyOf([fixture.pairs for fixture in self.outer])
        entries = outer_pairs.translate(readings.annotate(self._traffic, self.started)) if stored else []
        # The baseline is compared with the cassette as it was before another worker replaced it.
        baseline = BaselineState.SAME if self._was_written_in_this_run() else self._baseline(entries)
        known = ComparisonContext(baseline, has_clock_notes=bool(stored and stored.version > 1))
        comparison = RecordingComparison(
            stored.entries if stored else [], entries, _among(self.outer, known, self.started)
        )
        comparison.pair_what_corresponds()
        self._use(comparison.server_made, comparison.numbers)

    def _was_written_in_this_run(self) -> bool:
        revision = files.revision(self._path) if self._path else None
        if revision is None:
            return False
        return clock.real_time(clock.STARTED) < revision[1] / 1e9 < clock.real_time(clock.elapsed()) + 1

    def _use(self, pairs: TokenMap, numbers: set[tuple[str, str]]) -> None:
        self.pairs, self.numbers = pairs, numbers
        self.stored_values = TokenMap.of(pairs.pairs.values())
        for token in pairs.pairs:
            self.received.add(token, token)

    def note(self, save: SaveJob, *, is_written: bool) -> None:
        """Note that the recording of `save`, which was made while this fixture lived, has been stored.

        `is_written` says whether that changed its cassette.
        """
        if self._path is None or self._is_renewed:
            return
        self._recorded.add((save.recording.path, save.recording.owner))
        self._has_changes |= is_written
        if self.received or self.numbers:
            numbers = {new for _, new in self.numbers}
            held = tokens.in_entries(save.recording.entries)
            if any(token in numbers or token in self.received for token in held):
                self._holders.append(save)
        self._renew_if_possible()

    def _renew_if_possible(self) -> None:
        # An import is saved before its tests run. Under xdist the other workers rely on it from then on.
        is_relied_on = self._is_import and "PYTEST_XDIST_WORKER" in os.environ
        if self._save is not None and not is_relied_on and self._may_renew():
            self.store(self._save)

    def store(self, save: SaveJob) -> bool:
        """Store `save`, the fixture's own recording, and return whether it was written.

        If the fixture's stored values change, the recordings that hold them are stored again.
        """
        self._save, path = save, save.recording.path
        self.update()
        with files.locked(path):
            before = self.pairs.pairs, self.numbers
            stored = read_if_whole(path)
            if not self._is_renewed and stored != self._stored:
                self._follows_another_worker = True
                self._pair_with(stored)
            if stored and not save.recording.has_inputs_of(stored):
                # Its recorded clock is new, so the server's readings must be new as well.
                self._use(_without_times(self.pairs), self.numbers)
            if self._may_renew():
                self._is_renewed = True
                self._use(TokenMap(), set())
            holders = self._holders if (self.pairs.pairs, self.numbers) != before else []
            # The tests' cassettes go first, since the next worker to get the lock looks for them.
            for holder in holders:
                if holder.own is None:
                    holder.store()
            known = replace(save.known, allows_server_values=bool(self.numbers))
            is_written = save.write(self.pairs, known)
            self._stored = read_if_whole(path)
        for holder in holders:
            if holder.own is not None:
                holder.store()
        if is_written:
            self._has_changes = True
            self._renew_if_possible()
        return is_written

    def _may_renew(self) -> bool:
        """Whether something has changed, and no cassette outside this run holds the stored values."""
        if not self._has_changes or not (self.pairs or self.numbers) or self._follows_another_worker:
            return False
        if self._blocker is None or self._blocker in self._recorded:
            self._blocker = next(self._other_holders(), None)
        return self._blocker is None

    def _other_holders(self) -> Iterator[tuple[Path, str]]:
        if not self.stored_values:
            return
        for file in self._root.rglob(files.MAIN):
            path = file.parent
            if path == self._path or (path, "") in self._recorded:
                continue
            for owner, held in _tokens_by_owner(path, files.revision(path)).items():
                if (path, owner) not in self._recorded and any(token in self.stored_values for token in held):
                    yield path, owner


class LivingFixtures:
    """The shared fixtures and imports that have sent a request in a run that records."""

    def __init__(self) -> None:
        self._fixtures: list[SharedFixture] = []
        self._lock = threading.Lock()

    def add(self, fixture: SharedFixture) -> None:
        """Add `fixture`, which is sending its first request."""
        with self._lock:
            self._fixtures.append(fixture)

    def since(self, moment: float) -> list[SharedFixture]:
        """Return the fixtures that had not ended at `moment`, by `clock.elapsed`, and forget the others.

        A fixture ends in the teardown of its last test, which is before that test is saved.
        """
        with self._lock:
            self._fixtures = [each for each in self._fixtures if each.ended > moment]
            return list(self._fixtures)


def _ids_and_times(cells: Sequence[tokens.TextCell]) -> Iterator[str]:
    for token in tokens.in_cells([cell for cell in cells if len(cell.text) >= 10]):
        if values.parse(token) or tokens.STREAM_ID.fullmatch(token):
            yield token


def _without_times(pairs: TokenMap) -> TokenMap:
    kept = TokenMap()
    for new, old in pairs.pairs.items():
        value = values.parse(new)
        if value is None or value.kind != "timestamp":
            kept.add(new, old)
    return kept


@lru_cache(maxsize=1 << 14)
def _tokens_by_owner(path: Path, revision: object) -> dict[str, set[str]]:
    """`revision` only makes the cache forget a cassette that has been replaced."""
    stored = read_if_whole(path) or Contents()
    found = {}
    for owner in stored.owners():
        held = tokens.in_entries(entry for entry in stored.entries if entry.owner == owner)
        found[owner] = {token for token in held if len(token) >= tokens.SHORTEST_ID}
    return found
