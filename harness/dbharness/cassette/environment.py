"""Hold the settings and the state that all the cassettes of one process have in common."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path

from dbharness.cassette.misses.renamed import RenamedCassettes
from dbharness.cassette.rerecord.shared import LivingFixtures
from dbharness.cassette.secrets.policy import Secrets
from dbharness.cassette.stand_ins import NeutralNames
from dbharness.cassette.storage.migration_hashes import MigrationHashes
from dbharness.cassette.storage.paths import SHARED
from dbharness.cassette.storage.shared_entries import SharedEntries
from dbharness.cassette.storage.verified import VerifiedBaselines
from dbharness.cassette.volatile.fixtures import FixtureValues
from dbharness.errors import HarnessWarning


class CassetteEnvironment:
    """What a cassette needs to know of the run.

    `directory` holds all the cassettes, and `mode` is the value of `--db-record`.
    """

    def __init__(self, directory: Path, mode: str) -> None:
        self.directory = directory
        self.mode = mode
        self.shared_entries = SharedEntries(directory / SHARED)
        self.renamed = RenamedCassettes(directory)
        self.names = NeutralNames()
        self.secrets = Secrets()
        self.fixture_values = FixtureValues()
        self.living_fixtures = LivingFixtures()
        self.migrations: dict[str, str | None] = {}
        """A hash of each database's migrations, by its label. It is `None` if they cannot be hashed."""
        self.migration_errors: dict[str, str] = {}
        """For a database whose migrations cannot be read, the reason."""
        self.format1_migrations: dict[str, str] = {}
        """The hash that format 1 would have for a database, where it is made in another way."""
        self.migration_hashes = MigrationHashes(directory)
        self.verified = VerifiedBaselines(directory)
        self.strict = False
        """The value of `db_strict`."""
        self.report: Callable[[str], None] = lambda text: None
        """This adds a line to the run's summary."""
        self.warn: Callable[[str], None] = lambda text: warnings.warn(HarnessWarning(text), stacklevel=2)

    @property
    def recording(self) -> bool:
        """Whether this run may write cassettes."""
        return self.mode in ("update", "once", "new_episodes", "all")
