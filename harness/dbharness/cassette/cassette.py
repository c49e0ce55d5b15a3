"""Represent the use of one cassette by one test, shared fixture or import.

All the connections and threads of that test share a `Cassette`. It holds their lock and their failures, and
hands the rest of the work to four parts:

- `Replayer` answers requests from the stored entries.
- `CassetteWriter` collects new entries and saves them. Nothing reaches the disk before `save`.
- `PendingWrites` keeps the replayed requests on which a server may have to catch up.
- `BaselineChecker` notices that the migrations or the shared fixtures' writes have changed.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial

from dbharness.cassette import fixture_writes
from dbharness.cassette.baseline import BaselineChecker
from dbharness.cassette.environment import CassetteEnvironment
from dbharness.cassette.matching.matcher import WriteHistories
from dbharness.cassette.matching.selector import Asking
from dbharness.cassette.matching.sender_names import SenderNames
from dbharness.cassette.misses import messages
from dbharness.cassette.mode import CassetteMode as CassetteMode
from dbharness.cassette.mode import mode_for as mode_for
from dbharness.cassette.model import Effect, Entry, Json
from dbharness.cassette.normalizer import Normalizer
from dbharness.cassette.pending_writes import PendingWrites
from dbharness.cassette.replayer import Replayer
from dbharness.cassette.rerecord.recording import RecordedInputs as RecordedInputs
from dbharness.cassette.rerecord.shared import SharedFixture
from dbharness.cassette.spec import CassetteSettings
from dbharness.cassette.spec import CassetteSpec as CassetteSpec
from dbharness.cassette.volatile import clock
from dbharness.cassette.writer import CassetteWriter
from dbharness.errors import CassetteDriftError, CassetteMissError, HarnessError
from dbharness.senders.model import CONNECTION, MAIN, PROCESS, UNSEEN_THREAD, Sender, living

_EXPLAINED = 5
"""How many misses of one test are explained. Explaining is slow, and a test may swallow thousands."""


class Cassette:
    """The cassette that `spec` describes, while it is used in `mode`.

    `long_lived` is true for a shared fixture or an import, whose writes and values outlast one test.
    """

    def __init__(self, spec: CassetteSpec, mode: CassetteMode, *, long_lived: bool = False) -> None:
        self._settings = CassetteSettings(spec, mode)
        self.keeps_pending_writes = long_lived or mode is CassetteMode.EXTEND
        """Whether the server may yet need what is replayed, as it may for a fixture that outlasts a test."""
        self.lock = threading.RLock()
        self.histories = WriteHistories()
        self.failures: list[HarnessError] = []
        """Each of these fails the test, whether or not the application caught it."""
        self.in_teardown = False
        self.used = False
        """Whether the test has sent a request of its own."""
        self.inputs: RecordedInputs | None = None
        """With `db_deterministic`, this is set before the first request."""
        self.fixtures: Callable[[], Iterable[Cassette]] = tuple
        """Returns the cassettes of the shared fixtures that the test names."""
        self._long_lived = long_lived
        self._has_expected_miss = False
        self._extended_databases: set[str] = set()
        self._normalizer: Normalizer | None = None
        self._names = SenderNames()
        self._numbers = itertools.count()
        self._pending = PendingWrites(self.lock)
        self._replayer = Replayer(self._settings, self.histories, self._names, self.lock)
        self._baseline = BaselineChecker(self._settings, self._replayer, long_lived=long_lived)
        self._writer = CassetteWriter(self._settings, self.lock, self._replayer, self._baseline)

    @property
    def spec(self) -> CassetteSpec:
        """Whose cassette this is, and how they want it used."""
        return self._settings.spec

    @spec.setter
    def spec(self, spec: CassetteSpec) -> None:
        self._settings.spec = spec

    @property
    def mode(self) -> CassetteMode:
        """Whether requests are recorded, replayed or only sent on."""
        return self._settings.mode

    @mode.setter
    def mode(self, mode: CassetteMode) -> None:
        self._settings.mode = mode

    def fail(self, error: HarnessError) -> HarnessError:
        """Note that `error` fails the test, and return it."""
        if error not in self.failures[-_EXPLAINED:]:
            if isinstance(error, CassetteDriftError) and 0 < len(self.failures) < _EXPLAINED:
                self.failures[0].add_note(f"\n{error}")  # Only the first failure is raised.
            self.failures.append(error)
        return error

    def excuse(self, miss: CassetteMissError) -> None:
        """Forget `miss`, which the test has asserted. The test then need not make its remaining writes."""
        self.failures = [failure for failure in self.failures if failure is not miss]
        self._has_expected_miss = True

    def set_up(self) -> None:
        """Note that the fixture or import has run, so that tests may now use the times that it made."""
        clock.note_shared(self._writer.started)

    def end(self) -> None:
        """Note that the fixture or import has ended, so that later tests no longer use its values."""
        if self._normalizer is not None:
            self._normalizer.end()

    def is_alone(self, sender: Sender) -> bool:
        """Return whether `sender` is not in the background, and the test has no thread or task running."""
        if sender is not MAIN and sender.kind != CONNECTION:
            return False
        started = (each for each in living() if each.serial > self._names.cassette)
        return all(each.kind in (CONNECTION, PROCESS, UNSEEN_THREAD) for each in started)

    @property
    def has_fewer_checks(self) -> bool:
        """Whether it has been replayed from an older format, which allows fewer checks."""
        return self._replayer.has_fewer_checks

    def note_request(self, sender: Sender) -> tuple[str, int, int]:
        """Number a request of `sender` that is being recorded, and add it to the sender's history.

        Return the sender's name, that number, and the numbers of the requests that happened before it.
        """
        number, history = next(self._numbers), sender.history.get(self._names.recording, 0)
        sender.note_request(self._names.recording, number)
        return self._names.of(sender), number, history

    def normalizer(self, environment: CassetteEnvironment) -> Normalizer:
        """Return the cassette's normalizer. The first call makes it, with the settings of `environment`."""
        if self._normalizer is None:
            with self.lock:
                if self._normalizer is None:
                    self._normalizer = self._new_normalizer(environment)
        return self._normalizer

    def _new_normalizer(self, environment: CassetteEnvironment) -> Normalizer:
        self._writer.first_request_at = clock.elapsed()
        started, fixed_inputs = self._writer.started, self.inputs is not None
        normalizer = Normalizer(
            environment, self.spec, started, long_lived=self._long_lived, fixed_inputs=fixed_inputs
        )
        normalizer.secret_map.fixtures = lambda: [
            each._normalizer.secret_map for each in self.fixtures() if each._normalizer is not None
        ]
        if self._long_lived and environment.recording:
            outer = environment.living_fixtures.since(started)
            path = self.spec.path if self.mode.needs_server else None
            compare = partial(self._baseline.compare, environment)
            normalizer.shared = SharedFixture(environment.directory, path, outer, compare)
            environment.living_fixtures.add(normalizer.shared)
        return normalizer

    # Replaying

    def stored_inputs(self) -> list[Json] | None:
        """Return the cassette's inputs, or `None` if there is no cassette.

        A test that has none in a named cassette gets those of the first owner that has any.
        """
        with self.lock:
            return self._replayer.inputs()

    def stored_format(self) -> int | None:
        """Return the format of the stored cassette, or `None` if there is none."""
        with self.lock:
            stored = self._replayer.stored
        return None if stored is None else stored.version

    def checks_state_of(self, entry: Entry) -> bool:
        """Return whether the stored `entry` may answer only in the state in which it was recorded."""
        return self.stored_format() != 1 and not entry.unordered and not self._replayer.is_unordered()

    def would_answer(self, asking: Asking, *, at_once: bool = False) -> bool:
        """Return whether `take` would find an entry, or with `at_once` whether it would without waiting."""
        assert self._normalizer is not None
        return self._replayer.peek(asking, self._normalizer, at_once=at_once)

    def take(
        self, asking: Asking, is_over: Callable[[], bool], *, anywhere: bool = False
    ) -> tuple[Entry, int] | None:
        """Use up the entry that answers `asking`, and return it with its position.

        The caller holds the lock, which is released while the reply waits for other senders' writes.
        `is_over` tells whether the cassette is no longer the current one. With `anywhere`, the request's
        place among the others is not checked. If no entry answers, a cassette that may be extended returns
        `None`, and any other raises `CassetteMissError`.
        """
        normalizer, request, cursor = self._normalizer, asking.request, asking.cursor
        assert normalizer is not None
        self._pass_over_if_outdated(normalizer.environment, request.database)
        selection = self._replayer.select(asking, normalizer, is_over, anywhere=anywhere)
        if selection.choice is not None:
            entry = self._replayer.take(asking, selection)
            self._baseline.note_replayed(self._replayer.matcher.entries[selection.choice.position])
            return entry, selection.choice.position
        if self.mode is CassetteMode.EXTEND:
            return None
        if selection.conflict is not None:
            raise self._replayer.out_of_order(request, selection.conflict)
        if len(self.failures) >= _EXPLAINED:
            raise messages.missed(self.spec, request, None)
        raise self._replayer.miss(request, cursor, normalizer)

    def _pass_over_if_outdated(self, environment: CassetteEnvironment, database: str) -> None:
        """An import cannot run twice, so `update` extends its cassette, and replays no outdated entry."""
        is_first_use = database not in self._extended_databases
        if environment.mode == "update" and self.mode is CassetteMode.EXTEND and is_first_use:
            self._extended_databases.add(database)
            if self._baseline.needs_update(environment, "", database):
                self._replayer.diverged.add(database)

    def unsent(self, *, final: bool) -> CassetteMissError | None:
        """Return the miss for recorded writes that were not made, if there are any.

        `final` says that teardown is over. Before that, the writes that may still come do not count.
        """
        if not self._must_repeat_writes() or self.spec.shared or self._has_expected_miss:
            return None
        missing = self._replayer.overdue_writes(final=final)
        if not missing:
            return None
        return messages.not_sent(self.spec, missing)

    def unsent_by_any(self, others: Iterable[Cassette]) -> CassetteMissError | None:
        """Return the miss for recorded writes that an import did not make and none of `others` holds."""
        if not self._must_repeat_writes():
            return None
        missing = self._replayer.unused_writes()
        if missing:
            held = {write for other in others for write in other.writes}
            missing = [entry for entry in missing if not held.issuperset(fixture_writes.of_entries([entry]))]
        if not missing:
            return None
        return messages.not_sent(self.spec, missing)

    def _must_repeat_writes(self) -> bool:
        return self.mode is not CassetteMode.LIVE and not self._writer.has_recorded()

    # Recording

    def add(self, entry: Entry, position: int | None = None) -> None:
        """Add `entry` to the recording. `position` is that of the stored entry which answered, if one did."""
        with self.lock:
            self._writer.add(entry, position)
            if position is None and entry.request.effect is Effect.WRITE:
                self._replayer.diverged.add(entry.request.database)

    def drop_unsent_writes(self) -> None:
        """Have `save` remove the writes that were not made from this cassette, which is being extended."""
        self._writer.drops_unsent_writes = True

    def stored_conftests(self, environment: CassetteEnvironment) -> Sequence[str]:
        """Return the conftest files that were imported when this cassette, which is theirs, was recorded."""
        stored = self._replayer.stored
        if stored is None or self.spec.path is None:
            return ()
        if stored.version == 1:
            return environment.migration_hashes.conftests(self.spec.path)
        return stored.conftests

    def set_conftests(self, names: Sequence[str]) -> None:
        """Have `save` store the `names` of the conftest files that were imported."""
        self._writer.conftests = names

    def save(
        self,
        is_gone: Callable[[str], bool] = lambda owner: False,
        cassettes: CassetteEnvironment | None = None,
    ) -> bool:
        """Store what was recorded, and return whether there was a recording. An equivalent file is kept.

        `is_gone` tells whether another test has left a named cassette. `cassettes` is needed for a cassette
        that has inputs, since it may have been sent no request.
        """
        if self._normalizer is not None:
            cassettes = self._normalizer.environment
        return self._writer.save(cassettes, self._normalizer, self.inputs, is_gone)

    # The writes on which a server may have to catch up

    @property
    def synced_stores(self) -> set[str]:
        """The labels of the databases that have caught up, and must get every request from now on."""
        return self._pending.synced

    def defer(self, database: str, step: Callable[[], object]) -> None:
        """Keep `step`, which sends a replayed request to the database with the label `database`."""
        self._pending.add(database, step)

    def is_behind(self, database: str) -> bool:
        """Return whether `database` has missed requests that were replayed."""
        return self._pending.has_any(database)

    def catch_up(self, database: str) -> None:
        """Send `database` the requests that have so far only been replayed."""
        self._pending.send(database)

    # The baseline

    @cached_property
    def writes(self) -> fixture_writes.WriteHashes:
        """What a shared fixture's set-up wrote, as its cassette has it or will have it."""
        with self.lock:
            if self._writer.has_recorded():
                return fixture_writes.of_entries(self._writer.entries(self._normalizer))
            return fixture_writes.of_entries(self._replayer.matcher.entries)

    def set_fixtures(self, used: Iterable[Cassette], named: Iterable[Cassette] = ()) -> None:
        """Count the writes of the shared fixtures with the cassettes `used` as part of the baseline.

        `named` are those of them that a test names, and does not ask for at run time.
        """
        self._baseline.fixture_writes = [write for cassette in used for write in cassette.writes]
        self._baseline.named_fixture_writes = [write for cassette in named for write in cassette.writes]

    def check_baseline(self) -> None:
        """Report or fail if what has been replayed has another baseline than this run, or an unknown one."""
        if self._normalizer is not None:
            with self.lock:
                for error in self._baseline.check(self._normalizer.environment):
                    self.fail(error)

    @property
    def is_outdated(self) -> bool:
        """Whether `check_baseline` has found that `--db-record=update` must record this cassette again."""
        return self._baseline.is_outdated
