"""One test's, or one shared fixture's, use of its cassette.

All of its connections and threads share the tape. Nothing reaches the disk before `save`.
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
from dbharness.cassette.matching.chooser import Choice, Playback
from dbharness.cassette.matching.concurrency import Concurrency, has_child_processes
from dbharness.cassette.matching.matcher import Matcher, Places, Spot
from dbharness.cassette.matching.order import merge, settle
from dbharness.cassette.misses import explain, messages
from dbharness.cassette.model import Contents, Effect, Entry, Json, Request
from dbharness.cassette.normalizer import Transcript
from dbharness.cassette.rerecord.equivalence import Baseline, Circumstances
from dbharness.cassette.rerecord.recording import RecordedInputs as RecordedInputs
from dbharness.cassette.rerecord.recording import Recording
from dbharness.cassette.rerecord.shared import Save, SharedFixture
from dbharness.cassette.spec import Label as Label
from dbharness.cassette.storage import files, paths
from dbharness.cassette.volatile import clock
from dbharness.errors import CassetteDriftError, CassetteError, CassetteMissError, HarnessError

if TYPE_CHECKING:
    from dbharness.cassette.manager import Deck

_EXPLAINED = 5
"""A test that swallows more misses than this is not kept waiting while each is explained."""


class Role(Enum):
    LIVE = "live"
    RECORD = "recorded"
    REPLAY = "replayed"
    EXTEND = "extended"
    """Replay what the cassette has, and record the rest."""
    VERIFY = "verified"

    @property
    def needs_server(self) -> bool:
        return self not in (Role.REPLAY, Role.EXTEND)


def role_for(mode: str, path: Path) -> Role:
    if mode in ("once", "new_episodes"):
        return Role.RECORD if not files.exists(path) else Role.REPLAY if mode == "once" else Role.EXTEND
    return {"none": Role.REPLAY, "all": Role.RECORD, "off": Role.LIVE, "verify": Role.VERIFY}[mode]


class Tape:
    def __init__(self, label: Label, role: Role, *, lasting: bool = False) -> None:
        self.label = label
        self.role = role
        self.keeps_journal = lasting or role is Role.EXTEND
        """Whether the server may yet need what is replayed, as it may for a fixture that outlasts a test."""
        self.lock = threading.RLock()
        self.places = Places()
        self.failures: list[HarnessError] = []
        """Each fails the test, whether or not the application caught it."""
        self.late = False
        """Set when teardown starts."""
        self.used = False
        self.in_step: set[str] = set()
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
        self._lasting = lasting
        self._started = self._first_request = clock.elapsed()
        self._transcript: Transcript | None = None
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
        """The fixture or import whose tape this is has run, and tests may now use the values that it made."""
        clock.note_shared(self._started)

    def end(self) -> None:
        if self._transcript is not None:
            self._transcript.end()

    def transcript(self, deck: Deck) -> Transcript:
        if self._transcript is None:
            with self.lock:
                self._transcript = self._transcript or self._new_transcript(deck)
        return self._transcript

    def _new_transcript(self, deck: Deck) -> Transcript:
        self._first_request = clock.elapsed()
        fixed_inputs = self.inputs is not None
        transcript = Transcript(
            deck, self.label, self._started, lasting=self._lasting, fixed_inputs=fixed_inputs
        )
        if self._lasting and deck.recording:
            outer = deck.fixture_values.alive_since(self._started)
            path = self.label.path if self.role.needs_server else None
            transcript.shared = SharedFixture(deck.directory, path, outer, partial(self._baseline, deck))
            deck.fixture_values.register(transcript.shared)
        return transcript

    def _baseline(self, deck: Deck, entries: Sequence[Entry]) -> Baseline:
        """Compare the migrations and fixtures of the entries' databases with those in the ledger."""
        assert self.label.path is not None
        recorded = deck.ledger.recorded(self.label.path)
        stores = {entry.request.database for entry in entries}
        if any(recorded.get(store) != deck.migrations.get(store) for store in stores):
            return Baseline.CHANGED
        migrated = stores & deck.migrations.keys()
        if self.label.named:  # The ledger knows only of the owner that was recorded last.
            return Baseline.UNKNOWN if migrated or self.seeds else Baseline.SAME
        if fixture_writes.changes(recorded, self.seeds, stores):
            return Baseline.CHANGED
        if any(deck.migrations[store] is None for store in migrated):
            return Baseline.UNKNOWN
        return Baseline.SAME

    def concurrent(self) -> bool:
        return self._concurrency.now()

    @cached_property
    def _stored(self) -> Contents | None:
        """The cassette as it was first read. A damaged one counts as none if it is being recorded again."""
        if self.label.path is None:
            return None
        try:
            return files.read_contents(self.label.path)
        except CassetteError:
            if self.role is Role.RECORD:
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
        if self.label.title in stored.inputs:
            return stored.inputs[self.label.title]
        return next(iter(stored.inputs.values()), [])

    @cached_property
    def _matcher(self) -> Matcher:
        stored = self._stored or Contents()
        own = stored.select(lambda owner: owner == self.label.title)
        self._borrowed = not own and len({entry.owner for entry in stored.entries}) > 1
        return Matcher((own or stored).entries, self.places)

    @cached_property
    def _playback(self) -> Playback:
        transcript, matcher = self._transcript, self._matcher
        assert transcript is not None
        if self.role is Role.EXTEND:  # New secrets must not take the names of stored ones.
            transcript.vault.prefix += f"e{len(matcher.entries)}n"
        return Playback(matcher, transcript.pairing, transcript.vault, may_trade=self.role is not Role.EXTEND)

    def choose(self, request: Request, spot: Spot, overlapping: bool) -> tuple[Choice | None, Entry | None]:
        """The entry that would answer or, failing that, the write that keeps it from answering."""
        playback = self._playback
        choice = None if request.database in self._diverged else playback.choose(request, spot)
        write = None if choice is None else playback.matcher.crossed(choice.position)
        return (choice, None) if write is None or overlapping or self._unordered() else (None, write)

    def take(self, request: Request, spot: Spot, overlapping: bool) -> tuple[Entry, int] | None:
        """The entry that answers, and its position. Unless the tape may be extended, a miss is raised."""
        choice, write = self.choose(request, spot, overlapping)
        if choice is not None:
            if request.database not in self._stores:
                self._check_migrations(request.database)
            return self._playback.take(choice, spot), choice.position
        if self.role is Role.EXTEND:
            return None
        matcher, transcript = self._matcher, self._transcript
        assert transcript is not None
        if write is not None:
            made = all(entry is not write for entry in matcher.unused())
            raise messages.out_of_order(self.label, request, write, made=made)
        if len(self.failures) >= _EXPLAINED:
            raise messages.missed(self.label, request, None)
        raise explain.miss(self.label, request, spot, matcher, transcript.pairing)

    def _check_migrations(self, store: str) -> None:
        self._stores.add(store)
        assert self._transcript is not None
        deck, path = self._transcript.deck, self.label.path
        now = deck.migrations.get(store)
        if (
            path
            and now
            and self.role is not Role.VERIFY
            and deck.ledger.recorded(path).get(store, now) != now
        ):
            deck.warn(
                f"The migrations of {store} have changed since this cassette was recorded. "
                "Check it with --db-record=verify, or record it again with --db-record=all."
            )

    @cached_property
    def writes(self) -> fixture_writes.Seeds:
        """What a shared fixture's set-up wrote, as its cassette has it or will."""
        with self.lock:
            recorded = self.role is Role.RECORD or self._extended()
            return fixture_writes.of_entries(self._recording() if recorded else self._matcher.entries)

    def check_seeds(self) -> None:
        path = self.label.path
        if self._transcript is None or path is None or self.label.named or self.role.needs_server:
            return
        deck = self._transcript.deck
        changed = fixture_writes.changes(deck.ledger.recorded(path), self.seeds, self._stores)
        if self.role is Role.REPLAY and any(changed.values()):
            self.fail(messages.lost_seeds(self.label, [store for store in changed if changed[store]]))
        elif changed:
            deck.warn(
                f"This test's shared fixtures write other rows to {', '.join(changed)} than when it was "
                "recorded. Check it with --db-record=verify, or record it again with --db-record=all."
            )

    def _unordered(self) -> bool:
        label = self.label
        return (
            not label.ordered or label.shared or self._borrowed or self.concurrent() or has_child_processes()
        )

    def add(self, entry: Entry, position: int | None = None) -> None:
        """Note what was sent; `position` is that of the stored entry which answered, if one did."""
        with self.lock:
            self._size += len(entry.reply.blob or b"") + len(cells.as_text(entry.reply.lines))
            self._size += sum(map(len, entry.request.key()))
            if self._size > files.LIMIT:
                raise files.too_large(self.label.path)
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
            self.in_step.add(store)

    def unsent(self, *, final: bool) -> CassetteMissError | None:
        """The error for recorded writes that were not made. Before teardown, only the overdue ones count."""
        if self.role in (Role.LIVE, Role.RECORD) or self.label.shared or self._excused or self._extended():
            return None
        missing = [e for e in self._matcher.unused() if e.required and (final or not (e.late or e.loose))]
        return messages.not_sent(self.label, missing) if missing and not self._borrowed else None

    def unsent_by_any(self, others: Iterable[Tape]) -> CassetteMissError | None:
        """The error for an import's recorded writes that it did not make, and that the others do not hold."""
        if self.role in (Role.LIVE, Role.RECORD) or self._extended():
            return None
        if missing := [entry for entry in self._matcher.unused() if entry.required]:
            held = {write for other in others for write in other.writes}
            missing = [entry for entry in missing if not held.issuperset(fixture_writes.of_entries([entry]))]
        return messages.not_sent(self.label, missing) if missing else None

    def _extended(self) -> bool:
        return self.role is Role.EXTEND and any(position is None for _, position in self._sent)

    def _has_new_inputs(self) -> bool:
        """Whether a test that may extend its cassette has changed the inputs that it stored there."""
        if self.role is not Role.EXTEND or self.inputs is None or self._stored is None:
            return False
        stored = self._stored.inputs.get(self._owner)
        return stored is not None and not self.inputs.same_as(stored)

    @property
    def _owner(self) -> str:
        return self.label.title if self.label.named else ""

    def save(self, is_gone: Callable[[str], bool] = lambda owner: False, deck: Deck | None = None) -> bool:
        """Replace the cassette, if this tape recorded. `is_gone` tells stale sharers of a named one.

        `deck` is needed for a tape that has inputs, since it may have been sent no request.
        """
        path, label = self.label.path, self.label
        if path is None or not (self.role is Role.RECORD or self._extended() or self._has_new_inputs()):
            return False
        with self.lock:
            entries = self._recording()
        inputs = []
        if self.inputs is not None and (entries or self.inputs.needs_cassette):
            inputs = self.inputs.lines()
        if not entries and not inputs and not files.exists(path):
            return False
        if self._transcript is not None:
            deck = self._transcript.deck
        if deck and not paths.is_inside(deck.directory, path):
            raise CassetteError(
                f"{path} is not written: a symbolic link leads it out of the cassette directory."
            )
        recording = Recording(path, self._owner, entries, self.inputs, inputs, is_gone)
        if deck is None or self.role is Role.EXTEND:
            with files.locked(path):
                recording.store(None)
        else:
            own = self._transcript.shared if self._transcript else None
            fixtures = own.outer if own else deck.fixture_values.alive_since(self._started)
            known = Circumstances(self._baseline(deck, entries), label.volatile)
            Save(recording, known, self._first_request, fixtures, own).run()
        if label.named:
            entries = files.read(path) or []
        if deck:
            stores = {entry.request.database for entry in entries}
            hashes = {store: now for store in stores if (now := deck.migrations.get(store))}
            hashes |= {} if label.named else fixture_writes.for_ledger(self.seeds, stores)
            older = deck.ledger.recorded(path) if self.role is Role.EXTEND else {}
            deck.ledger.note(path, {**hashes, **older})
        return True

    def _recording(self) -> list[Entry]:
        if self.role is Role.EXTEND:
            entries = settle(merge(self._matcher, self._sent, self._diverged))
        else:
            entries = settle([entry for entry, _ in self._sent])
        return self._transcript.sweep(entries).entries(entries) if self._transcript else entries
