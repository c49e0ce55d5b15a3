"""One test's, or one shared fixture's, use of its cassette.

All of its connections and threads share the cassette. Nothing reaches the disk before `save`.
"""

from __future__ import annotations

import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

from dbharness.cassette import cells, fixture_writes
from dbharness.cassette.matching.chooser import Choice, EntryChooser
from dbharness.cassette.matching.concurrency import Concurrency, has_child_processes
from dbharness.cassette.matching.matcher import Matcher, TransactionCursor, WriteHistories
from dbharness.cassette.matching.order import merge, settle
from dbharness.cassette.misses import explain, messages
from dbharness.cassette.model import Contents, Effect, Entry, Json, Request
from dbharness.cassette.normalizer import Normalizer
from dbharness.cassette.rerecord.equivalence import Baseline, Circumstances
from dbharness.cassette.rerecord.recording import RecordedInputs as RecordedInputs
from dbharness.cassette.rerecord.recording import Recording
from dbharness.cassette.rerecord.shared import Save, SharedFixture
from dbharness.cassette.spec import CassetteSpec as CassetteSpec
from dbharness.cassette.storage import files, paths
from dbharness.cassette.volatile import clock
from dbharness.errors import CassetteDriftError, CassetteError, CassetteMissError, HarnessError

if TYPE_CHECKING:
    from dbharness.cassette.manager import CassetteManager

_EXPLAINED = 5
"""A test that swallows more misses than this is not kept waiting while each is explained."""


class CassetteMode(Enum):
    LIVE = "live"
    RECORD = "recorded"
    REPLAY = "replayed"
    EXTEND = "extended"
    """Replay what the cassette has, and record the rest."""
    VERIFY = "verified"

    @property
    def needs_server(self) -> bool:
        return self not in (CassetteMode.REPLAY, CassetteMode.EXTEND)


def mode_for(mode: str, path: Path) -> CassetteMode:
    if mode in ("once", "new_episodes"):
        return (
            CassetteMode.RECORD
            if not files.exists(path)
            else CassetteMode.REPLAY
            if mode == "once"
            else CassetteMode.EXTEND
        )
    return {
        "none": CassetteMode.REPLAY,
        "all": CassetteMode.RECORD,
        "off": CassetteMode.LIVE,
        "verify": CassetteMode.VERIFY,
    }[mode]


class Cassette:
    def __init__(self, spec: CassetteSpec, mode: CassetteMode, *, long_lived: bool = False) -> None:
        self.spec = spec
        self.mode = mode
        self.keeps_pending_writes = long_lived or mode is CassetteMode.EXTEND
        """Whether the server may yet need what is replayed, as it may for a fixture that outlasts a test."""
        self.lock = threading.RLock()
        self.places = WriteHistories()
        self.failures: list[HarnessError] = []
        """Each fails the test, whether or not the application caught it."""
        self.in_teardown = False
        """Set when teardown starts."""
        self.used = False
        self.synced_stores: set[str] = set()
        """The stores that have been sent everything that was replayed, and must be from now on."""
        self.seeds: fixture_writes.Seeds = ()
        """What the test's shared fixtures wrote."""
        self.inputs: RecordedInputs | None = None
        """With `db_deterministic`, this is set before the first request."""
        self._concurrency = Concurrency()
        self._journal: dict[str, deque[Callable[[], object]]] = defaultdict(deque)
        self._sent: list[tuple[Entry, int | None]] = []
        self._diverged: set[str] = set()
        self._borrowed = False
        self._long_lived = long_lived
        self._started = self._first_request = clock.elapsed()
        self._normalizer: Normalizer | None = None
        self._stores: set[str] = set()
        self._size = 0
        self._excused = False

    def fail(self, error: HarnessError) -> HarnessError:
        if error not in self.failures[-_EXPLAINED:]:
            if isinstance(error, CassetteDriftError) and 0 < len(self.failures) < _EXPLAINED:
                self.failures[0].add_note(f"\n{error}")  # Only the first failure is raised.
            self.failures.append(error)
        return error

    def excuse(self, miss: CassetteMissError) -> None:
        """The test has asserted this miss. It left its recording on purpose, so it need not finish it."""
        self.failures = [failure for failure in self.failures if failure is not miss]
        self._excused = True

    def set_up(self) -> None:
        """The fixture or import whose cassette this is has run, and tests may now use the values that it
        made.
        """
        clock.note_shared(self._started)

    def end(self) -> None:
        if self._normalizer is not None:
            self._normalizer.end()

    def normalizer(self, cassettes: CassetteManager) -> Normalizer:
        if self._normalizer is None:
            with self.lock:
                self._normalizer = self._normalizer or self._new_normalizer(cassettes)
        return self._normalizer

    def _new_normalizer(self, cassettes: CassetteManager) -> Normalizer:
        self._first_request = clock.elapsed()
        fixed_inputs = self.inputs is not None
        normalizer = Normalizer(
            cassettes, self.spec, self._started, long_lived=self._long_lived, fixed_inputs=fixed_inputs
        )
        if self._long_lived and cassettes.recording:
            outer = cassettes.fixture_values.alive_since(self._started)
            path = self.spec.path if self.mode.needs_server else None
            normalizer.shared = SharedFixture(
                cassettes.directory, path, outer, partial(self._baseline, cassettes)
            )
            cassettes.fixture_values.register(normalizer.shared)
        return normalizer

    def _baseline(self, cassettes: CassetteManager, entries: Sequence[Entry]) -> Baseline:
        """Compare the migrations and fixtures of the entries' databases with those in the ledger."""
        assert self.spec.path is not None
        recorded = cassettes.migration_hashes.recorded(self.spec.path)
        stores = {entry.request.database for entry in entries}
        if any(recorded.get(store) != cassettes.migrations.get(store) for store in stores):
            return Baseline.CHANGED
        migrated = stores & cassettes.migrations.keys()
        if self.spec.named:  # The ledger knows only of the owner that was recorded last.
            return Baseline.UNKNOWN if migrated or self.seeds else Baseline.SAME
        if fixture_writes.changes(recorded, self.seeds, stores):
            return Baseline.CHANGED
        if any(cassettes.migrations[store] is None for store in migrated):
            return Baseline.UNKNOWN
        return Baseline.SAME

    def concurrent(self) -> bool:
        return self._concurrency.now()

    @cached_property
    def _stored(self) -> Contents | None:
        """The cassette as it was first read. A damaged one counts as none if it is being recorded again."""
        if self.spec.path is None:
            return None
        try:
            return files.read_contents(self.spec.path)
        except CassetteError:
            if self.mode is CassetteMode.RECORD:
                return None
            raise

    def stored_inputs(self) -> list[Json] | None:
        """Return the cassette's inputs, or `None` if there is no cassette.

        A test that has none in a named cassette gets those of the first owner that has any.
        """
        with self.lock:
            stored = self._stored
        if stored is None:
            return None
        if self.spec.title in stored.inputs:
            return stored.inputs[self.spec.title]
        return next(iter(stored.inputs.values()), [])

    @cached_property
    def _matcher(self) -> Matcher:
        stored = self._stored or Contents()
        own = stored.select(lambda owner: owner == self.spec.title)
        self._borrowed = not own and len({entry.owner for entry in stored.entries}) > 1
        return Matcher((own or stored).entries, self.places)

    @cached_property
    def _chooser(self) -> EntryChooser:
        normalizer, matcher = self._normalizer, self._matcher
        assert normalizer is not None
        if self.mode is CassetteMode.EXTEND:  # New secrets must not take the names of stored ones.
            normalizer.secret_map.prefix += f"e{len(matcher.entries)}n"
        return EntryChooser(
            matcher, normalizer.pairing, normalizer.secret_map, may_trade=self.mode is not CassetteMode.EXTEND
        )

    def choose(
        self, request: Request, cursor: TransactionCursor, overlapping: bool
    ) -> tuple[Choice | None, Entry | None]:
        """The entry that would answer or, failing that, the write that keeps it from answering."""
        chooser = self._chooser
        choice = None if request.database in self._diverged else chooser.choose(request, cursor)
        write = None if choice is None else chooser.matcher.crossed(choice.position)
        return (choice, None) if write is None or overlapping or self._unordered() else (None, write)

    def take(
        self, request: Request, cursor: TransactionCursor, overlapping: bool
    ) -> tuple[Entry, int] | None:
        """The entry that answers, and its position. Unless the cassette may be extended, a miss is raised."""
        choice, write = self.choose(request, cursor, overlapping)
        if choice is not None:
            if request.database not in self._stores:
                self._check_migrations(request.database)
            return self._chooser.take(choice, cursor), choice.position
        if self.mode is CassetteMode.EXTEND:
            return None
        matcher, normalizer = self._matcher, self._normalizer
        assert normalizer is not None
        if write is not None:
            made = all(entry is not write for entry in matcher.unused())
            raise messages.out_of_order(self.spec, request, write, made=made)
        if len(self.failures) >= _EXPLAINED:
            raise messages.missed(self.spec, request, None)
        raise explain.miss(self.spec, request, cursor, matcher, normalizer.pairing)

    def _check_migrations(self, store: str) -> None:
        self._stores.add(store)
        assert self._normalizer is not None
        cassettes, path = self._normalizer.cassettes, self.spec.path
        now = cassettes.migrations.get(store)
        if (
            path
            and now
            and self.mode is not CassetteMode.VERIFY
            and cassettes.migration_hashes.recorded(path).get(store, now) != now
        ):
            cassettes.warn(
                f"The migrations of {store} have changed since this cassette was recorded. "
                "Check it with --db-record=verify, or record it again with --db-record=all."
            )

    @cached_property
    def writes(self) -> fixture_writes.Seeds:
        """What a shared fixture's set-up wrote, as its cassette has it or will."""
        with self.lock:
            recorded = self.mode is CassetteMode.RECORD or self._extended()
            return fixture_writes.of_entries(self._recording() if recorded else self._matcher.entries)

    def check_seeds(self) -> None:
        path = self.spec.path
        if self._normalizer is None or path is None or self.spec.named or self.mode.needs_server:
            return
        cassettes = self._normalizer.cassettes
        changed = fixture_writes.changes(cassettes.migration_hashes.recorded(path), self.seeds, self._stores)
        if self.mode is CassetteMode.REPLAY and any(changed.values()):
            self.fail(messages.lost_seeds(self.spec, [store for store in changed if changed[store]]))
        elif changed:
            cassettes.warn(
                f"This test's shared fixtures write other rows to {', '.join(changed)} than when it was "
                "recorded. Check it with --db-record=verify, or record it again with --db-record=all."
            )

    def _unordered(self) -> bool:
        spec = self.spec
        return not spec.ordered or spec.shared or self._borrowed or self.concurrent() or has_child_processes()

    def add(self, entry: Entry, position: int | None = None) -> None:
        """Note what was sent; `position` is that of the stored entry which answered, if one did."""
        with self.lock:
            self._size += len(entry.reply.blob or b"") + len(cells.as_text(entry.reply.lines))
            self._size += sum(map(len, entry.request.key()))
            if self._size > files.LIMIT:
                raise files.too_large(self.spec.path)
            entry.received = clock.elapsed()
            self._sent.append((entry, position))
            if position is None and entry.request.effect is Effect.WRITE:
                self._diverged.add(entry.request.database)  # What was recorded later no longer holds.

    def defer(self, store: str, step: Callable[[], object]) -> None:
        with self.lock:
            self._journal[store].append(step)

    def is_behind(self, store: str) -> bool:
        return bool(self._journal.get(store))

    def catch_up(self, store: str) -> None:
        """Send the store what has so far only been replayed."""
        with self.lock:
            steps = self._journal[store]
            while steps:
                steps.popleft()()
            self.synced_stores.add(store)

    def unsent(self, *, final: bool) -> CassetteMissError | None:
        """The error for recorded writes that were not made. Before teardown, only the overdue ones count."""
        if (
            self.mode in (CassetteMode.LIVE, CassetteMode.RECORD)
            or self.spec.shared
            or self._excused
            or self._extended()
        ):
            return None
        missing = [
            e for e in self._matcher.unused() if e.required and (final or not (e.in_teardown or e.unordered))
        ]
        return messages.not_sent(self.spec, missing) if missing and not self._borrowed else None

    def unsent_by_any(self, others: Iterable[Cassette]) -> CassetteMissError | None:
        """The error for an import's recorded writes that it did not make, and that the others do not hold."""
        if self.mode in (CassetteMode.LIVE, CassetteMode.RECORD) or self._extended():
            return None
        if missing := [entry for entry in self._matcher.unused() if entry.required]:
            held = {write for other in others for write in other.writes}
            missing = [entry for entry in missing if not held.issuperset(fixture_writes.of_entries([entry]))]
        return messages.not_sent(self.spec, missing) if missing else None

    def _extended(self) -> bool:
        return self.mode is CassetteMode.EXTEND and any(position is None for _, position in self._sent)

    def _has_new_inputs(self) -> bool:
        """Whether a test that may extend its cassette has changed the inputs that it stored there."""
        if self.mode is not CassetteMode.EXTEND or self.inputs is None or self._stored is None:
            return False
        stored = self._stored.inputs.get(self._owner)
        return stored is not None and not self.inputs.same_as(stored)

    @property
    def _owner(self) -> str:
        return self.spec.title if self.spec.named else ""

    def save(
        self, is_gone: Callable[[str], bool] = lambda owner: False, cassettes: CassetteManager | None = None
    ) -> bool:
        """Replace the cassette, if this cassette recorded. `is_gone` tells stale sharers of a named one.

        `cassettes` is needed for a cassette that has inputs, since it may have been sent no request.
        """
        path, spec = self.spec.path, self.spec
        if path is None or not (
            self.mode is CassetteMode.RECORD or self._extended() or self._has_new_inputs()
        ):
            return False
        with self.lock:
            entries = self._recording()
        inputs = []
        if self.inputs is not None and (entries or self.inputs.needs_cassette):
            inputs = self.inputs.lines()
        if not entries and not inputs and not files.exists(path):
            return False
        if self._normalizer is not None:
            cassettes = self._normalizer.cassettes
        if cassettes and not paths.is_inside(cassettes.directory, path):
            raise CassetteError(
                f"{path} is not written: a symbolic link leads it out of the cassette directory."
            )
        recording = Recording(path, self._owner, entries, self.inputs, inputs, is_gone)
        if cassettes is None or self.mode is CassetteMode.EXTEND:
            with files.locked(path):
                recording.store(None)
        else:
            own = self._normalizer.shared if self._normalizer else None
            fixtures = own.outer if own else cassettes.fixture_values.alive_since(self._started)
            known = Circumstances(self._baseline(cassettes, entries), spec.volatile)
            Save(recording, known, self._first_request, fixtures, own).run()
        if spec.named:
            entries = files.read(path) or []
        if cassettes:
            stores = {entry.request.database for entry in entries}
            hashes = {store: now for store in stores if (now := cassettes.migrations.get(store))}
            hashes |= {} if spec.named else fixture_writes.to_hashes(self.seeds, stores)
            older = cassettes.migration_hashes.recorded(path) if self.mode is CassetteMode.EXTEND else {}
            cassettes.migration_hashes.note(path, {**hashes, **older})
        return True

    def _recording(self) -> list[Entry]:
        if self.mode is CassetteMode.EXTEND:
            entries = settle(merge(self._matcher, self._sent, self._diverged))
        else:
            entries = settle([entry for entry, _ in self._sent])
        return self._normalizer.sweep(entries).entries(entries) if self._normalizer else entries
