"""Check that a cassette is used on a baseline on which it was recorded or verified.

The baseline is what a database holds when a test starts: the result of its migrations, and the writes of the
test's shared fixtures. Neither is among the test's entries, so either can change while they stay as they
were. A cassette's heading therefore has hashes of both, for each database. If a later recording on another
baseline is equivalent, the cassette is kept, and `storage/verified.py` remembers that baseline. Format 1 has
its hashes in `storage/migration_hashes.py`.

A baseline that has changed or cannot be checked is reported in the run's summary. Under `db_strict` it fails
the test, and under `--db-record=update` the test is recorded again.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from enum import Enum, auto

from dbharness.cassette import fixture_writes
from dbharness.cassette.environment import CassetteEnvironment
from dbharness.cassette.misses import messages
from dbharness.cassette.mode import CassetteMode
from dbharness.cassette.model import UNCERTAIN, BaselineHashes, Contents, Entry
from dbharness.cassette.replayer import Replayer
from dbharness.cassette.rerecord.equivalence import BaselineState
from dbharness.cassette.spec import CassetteSettings
from dbharness.cassette.storage.verified import CassettePart
from dbharness.errors import HarnessError

_UNKNOWN = "unknown"
"""This stands for the hash of migrations that cannot be hashed."""
_REMEDY = "Record it again with --db-record=update."


class BaselineDifference(Enum):
    """Why a cassette does not count as checked against this run's baseline."""

    MIGRATIONS = auto()
    FIXTURE_WRITES = auto()
    FEWER_FIXTURE_WRITES = auto()
    NO_HASH = auto()
    """The cassette's hash is missing, damaged, or was made for other entries."""


class BaselineChecker:
    """The checks for the cassette that `settings` describes, whose stored contents `replayer` has.

    `long_lived` is true for a shared fixture or an import. The `environment` that the methods take has this
    run's hashes of the migrations.
    """

    def __init__(self, settings: CassetteSettings, replayer: Replayer, *, long_lived: bool = False) -> None:
        self.fixture_writes: fixture_writes.WriteHashes = ()
        """What the shared fixtures that the test or fixture uses have written in this run."""
        self.named_fixture_writes: fixture_writes.WriteHashes = ()
        """The same without the fixtures that are asked for at run time. Format 1 counted only these."""
        self.is_outdated = False
        """Whether `check` has found that `--db-record=update` must record the cassette again."""
        self._settings, self._replayer, self._long_lived = settings, replayer, long_lived
        self._replayed: set[tuple[str, str]] = set()
        self._checked: set[tuple[str, str]] = set()

    @property
    def _owner(self) -> str:
        spec = self._settings.spec
        return spec.title if spec.named else ""

    def _part(self, owner: str, database: str) -> CassettePart:
        assert self._settings.spec.path is not None
        return CassettePart(self._settings.spec.path, owner, database)

    def _current(self, environment: CassetteEnvironment, database: str) -> BaselineHashes:
        migrations = environment.migrations.get(database, "")
        fixtures = fixture_writes.summarize(self.fixture_writes, database)
        return BaselineHashes(_UNKNOWN if migrations is None else migrations, fixtures)

    def _current_in_format_1(self, environment: CassetteEnvironment, database: str) -> BaselineHashes:
        migrations = environment.format1_migrations.get(database)
        writes = () if self._settings.spec.named else self.named_fixture_writes
        return BaselineHashes(
            migrations or self._current(environment, database).migrations,
            fixture_writes.summarize(writes, database),
        )

    def _from_recording(
        self, environment: CassetteEnvironment, stored: Contents, part: CassettePart
    ) -> BaselineDifference | None:
        """Compare this run's baseline with the one on which `part` of `stored` was recorded."""
        if stored.version == 1:
            recorded = environment.migration_hashes.baseline(part.path, part.database)
            now = self._current_in_format_1(environment, part.database)
            is_missing = not environment.migration_hashes.file_for(part.path).exists()
            if is_missing and recorded != now:
                return BaselineDifference.NO_HASH
        else:
            recorded = stored.baselines.get(part.owner, {}).get(part.database, BaselineHashes())
            now = self._current(environment, part.database)
        if recorded == now:
            return None
        if recorded == UNCERTAIN:
            return BaselineDifference.NO_HASH
        if fixture_writes.count(now.fixtures) < fixture_writes.count(recorded.fixtures):
            return BaselineDifference.FEWER_FIXTURE_WRITES
        if recorded.fixtures != now.fixtures:
            return BaselineDifference.FIXTURE_WRITES
        if recorded.migrations in ("", _UNKNOWN) or now.migrations == _UNKNOWN:
            return BaselineDifference.NO_HASH
        return BaselineDifference.MIGRATIONS

    def difference(
        self, environment: CassetteEnvironment, owner: str, database: str
    ) -> BaselineDifference | None:
        """Return what keeps the stored entries of `owner` for `database` from counting as checked."""
        stored, part = self._replayer.stored or Contents(), self._part(owner, database)
        difference = self._from_recording(environment, stored, part)
        if difference is None:
            return None
        now = self._current(environment, database)
        if environment.verified.has(part, now, stored.digests.get(owner, "")):
            return None
        return difference

    def needs_update(self, environment: CassetteEnvironment, owner: str, database: str) -> bool:
        """Return whether there is a `difference`, or `db_strict` refuses the migrations of `database`."""
        if environment.strict and _why_unknowable(environment, database):
            return True
        return self.difference(environment, owner, database) is not None

    # Replaying

    def note_replayed(self, entry: Entry) -> None:
        """Note that `entry` has answered, so that `check` covers its database."""
        self._replayed.add((entry.owner, entry.request.database))

    def check(self, environment: CassetteEnvironment) -> list[HarnessError]:
        """Check the databases that were replayed since the last call, and return what fails the test."""
        unchecked = sorted(self._replayed - self._checked)
        self._checked.update(unchecked)
        if self._settings.mode.needs_server:
            return []
        errors = [self._check_database(environment, owner, database) for owner, database in unchecked]
        return [error for error in errors if error is not None]

    def _check_database(
        self, environment: CassetteEnvironment, owner: str, database: str
    ) -> HarnessError | None:
        unknowable = _why_unknowable(environment, database)
        if unknowable:
            environment.report(f"replay cannot notice a change to the migrations of {database}: {unknowable}")
        if not self.needs_update(environment, owner, database):
            return None
        if environment.mode == "update":
            self.is_outdated = True
            return None
        spec, difference = self._settings.spec, self.difference(environment, owner, database)
        is_own_replay = self._settings.mode is CassetteMode.REPLAY and owner == self._owner
        if difference is BaselineDifference.FEWER_FIXTURE_WRITES and is_own_replay:
            return messages.lost_fixture_writes(spec, [database])
        if unknowable and difference in (None, BaselineDifference.NO_HASH):
            return messages.unknowable_baseline(spec, database, unknowable) if environment.strict else None
        assert difference is not None
        reason = _explain(difference, database)
        if environment.strict:
            return messages.unchecked_baseline(spec, reason)
        environment.report(
            f"some cassettes may be outdated: {reason}. Record them again with --db-record=update."
        )
        self._warn(environment, difference, database)
        return None

    def _warn(self, environment: CassetteEnvironment, difference: BaselineDifference, database: str) -> None:
        is_about_fixtures = difference in (
            BaselineDifference.FIXTURE_WRITES,
            BaselineDifference.FEWER_FIXTURE_WRITES,
        )
        if difference is BaselineDifference.MIGRATIONS and database in environment.migrations:
            environment.warn(
                f"The migrations of {database} have changed since this cassette was recorded. {_REMEDY}"
            )
        elif is_about_fixtures and not (self._long_lived or self._settings.spec.named):
            environment.warn(
                f"This test's shared fixtures write other rows to {database} than when it was recorded. "
                f"{_REMEDY}"
            )

    # Recording

    def compare(self, environment: CassetteEnvironment, entries: Sequence[Entry]) -> BaselineState:
        """Return whether the databases that `entries` use have the baseline of the stored recording."""
        databases = _databases(entries)
        differences = {self.difference(environment, self._owner, database) for database in databases}
        if differences & {BaselineDifference.FIXTURE_WRITES, BaselineDifference.FEWER_FIXTURE_WRITES}:
            return BaselineState.CHANGED
        if differences - {None} or any(_why_unknowable(environment, database) for database in databases):
            return BaselineState.UNKNOWN
        if self._settings.spec.named and self.fixture_writes and self._is_format_1():
            return BaselineState.UNKNOWN  # It has no hashes of the fixtures' writes.
        return BaselineState.SAME

    def _is_format_1(self) -> bool:
        return self._replayer.stored is not None and self._replayer.stored.version == 1

    def of_recording(
        self, environment: CassetteEnvironment, entries: Sequence[Entry], kept: Collection[str]
    ) -> dict[str, BaselineHashes]:
        """Return the baseline to store with `entries`, by database.

        `kept` names the databases for which some of the entries come from the stored cassette. If that was
        outdated, no one baseline has given all the entries.
        """
        baselines = {database: self._current(environment, database) for database in _databases(entries)}
        owners = (self._replayer.stored or Contents()).owners() if kept else set()
        if self._owner in owners:
            owners = {self._owner}
        for database in kept:
            if any(self.difference(environment, owner, database) for owner in owners):
                baselines[database] = UNCERTAIN
        return baselines

    def note_stored(
        self,
        environment: CassetteEnvironment,
        baselines: Mapping[str, BaselineHashes],
        before: Contents,
        is_kept: bool,
    ) -> None:
        """Note that a recording on `baselines` has replaced the contents `before`, unless `is_kept`."""
        for database, baseline in baselines.items():
            part = self._part(self._owner, database)
            if is_kept and baseline != UNCERTAIN and self._from_recording(environment, before, part):
                environment.verified.add(part, baseline, before.digests[self._owner])
            environment.verified.forget_others(part, baseline)
        if before.version == 1 and not is_kept:
            assert self._settings.spec.path is not None
            environment.migration_hashes.forget(self._settings.spec.path)


def _databases(entries: Sequence[Entry]) -> set[str]:
    return {entry.request.database for entry in entries}


def _why_unknowable(environment: CassetteEnvironment, database: str) -> str:
    """Return why the migrations of `database` cannot be hashed, or an empty text if they can."""
    if environment.migrations.get(database, "") is not None:
        return ""
    return environment.migration_errors.get(
        database, "migrate is a function. Name the files that it reads in configure(migrate_inputs=[...])."
    )


def _explain(difference: BaselineDifference, database: str) -> str:
    if difference is BaselineDifference.MIGRATIONS:
        return f"the migrations of {database} have changed since the recording"
    if difference is BaselineDifference.NO_HASH:
        return (
            f"the hash of the baseline of {database} is missing or damaged, "
            "or entries were edited or merged after the recording"
        )
    return f"shared fixtures write other rows to {database} than they did for the recording"
