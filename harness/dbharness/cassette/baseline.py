"""Check that a cassette is used on the baseline on which it was recorded.

The baseline is what a database holds when a test starts: the result of its migrations, and the writes of the
test's shared fixtures. Neither is in the test's cassette, so either can change while the cassette stays as it
was. We store hashes of both when a cassette is saved, and compare them when it is used.
"""

from __future__ import annotations

from collections.abc import Sequence

from dbharness.cassette import fixture_writes
from dbharness.cassette.environment import CassetteEnvironment
from dbharness.cassette.misses import messages
from dbharness.cassette.mode import CassetteMode
from dbharness.cassette.model import Entry
from dbharness.cassette.rerecord.equivalence import BaselineState
from dbharness.cassette.spec import CassetteSettings
from dbharness.errors import CassetteMissError

_REMEDY = "Check it with --db-record=verify, or record it again with --db-record=all."


class BaselineChecker:
    """The checks for the cassette that `settings` describes.

    The `environment` that each method takes has the hashes of this run and the stored ones.
    """

    def __init__(self, settings: CassetteSettings) -> None:
        self.fixture_writes: fixture_writes.WriteHashes = ()
        """What the test's shared fixtures wrote in this run."""
        self._settings = settings
        self._replayed_databases: set[str] = set()

    def check_migrations(self, environment: CassetteEnvironment, database: str) -> None:
        """Warn if the migrations of `database` have changed. Call this whenever an entry answers for it."""
        if database in self._replayed_databases:
            return
        self._replayed_databases.add(database)
        now = environment.migrations.get(database)
        if self._settings.spec.path is None or not now or self._settings.mode is CassetteMode.VERIFY:
            return
        if environment.migration_hashes.recorded(self._settings.spec.path).get(database, now) != now:
            environment.warn(
                f"The migrations of {database} have changed since this cassette was recorded. {_REMEDY}"
            )

    def check_fixture_writes(self, environment: CassetteEnvironment) -> CassetteMissError | None:
        """Return a miss if a replayed test's shared fixtures make fewer writes. Warn of any other change."""
        spec = self._settings.spec
        if spec.path is None or spec.named or self._settings.mode.needs_server:
            return None
        recorded = environment.migration_hashes.recorded(spec.path)
        changed = fixture_writes.changes(recorded, self.fixture_writes, self._replayed_databases)
        with_fewer = [database for database, has_fewer in changed.items() if has_fewer]
        if with_fewer and self._settings.mode is CassetteMode.REPLAY:
            return messages.lost_fixture_writes(spec, with_fewer)
        if changed:
            environment.warn(
                f"This test's shared fixtures write other rows to {', '.join(changed)} than when it was "
                f"recorded. {_REMEDY}"
            )
        return None

    def compare(self, environment: CassetteEnvironment, entries: Sequence[Entry]) -> BaselineState:
        """Return whether the databases that `entries` use have the baseline of the stored recording."""
        assert self._settings.spec.path is not None
        recorded = environment.migration_hashes.recorded(self._settings.spec.path)
        databases = {entry.request.database for entry in entries}
        if any(recorded.get(database) != environment.migrations.get(database) for database in databases):
            return BaselineState.CHANGED
        migrated = databases & environment.migrations.keys()
        if self._settings.spec.named:
            # The stored hashes are only those of the test that was recorded last.
            if migrated or self.fixture_writes:
                return BaselineState.UNKNOWN
            return BaselineState.SAME
        if fixture_writes.changes(recorded, self.fixture_writes, databases):
            return BaselineState.CHANGED
        if any(environment.migrations[database] is None for database in migrated):
            return BaselineState.UNKNOWN
        return BaselineState.SAME

    def save(self, environment: CassetteEnvironment, entries: Sequence[Entry]) -> None:
        """Note this run's hashes for the databases that `entries` use. An extended cassette keeps its own."""
        path = self._settings.spec.path
        assert path is not None
        databases = {entry.request.database for entry in entries}
        hashes = {database: now for database in databases if (now := environment.migrations.get(database))}
        if not self._settings.spec.named:
            hashes.update(fixture_writes.to_hashes(self.fixture_writes, databases))
        if self._settings.mode is CassetteMode.EXTEND:
            hashes.update(environment.migration_hashes.recorded(path))
        environment.migration_hashes.note(path, hashes)
